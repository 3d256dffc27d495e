# fish completion for sxfs. Where the program suggests nothing, paths are offered.
function __sxfs_complete
    set -l words (commandline --tokenize --current-process --cut-at-cursor)
    set -l current (commandline --current-token --cut-at-cursor)
    $words[1] __complete $words[2..] "$current" 2>/dev/null | string match --regex '.+'
end
complete --command sxfs --condition '__sxfs_complete >/dev/null' --no-files --arguments '(__sxfs_complete)'
