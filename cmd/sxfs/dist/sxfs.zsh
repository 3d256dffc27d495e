#compdef sxfs
# zsh completion for sxfs. Where the program suggests nothing, paths are offered.
local -a found
found=(${(f)"$(${~words[1]} __complete "${(@)words[2,CURRENT]}" 2>/dev/null)"})
if (($#found)); then
	compadd -- ${found:#*=}
	compadd -S '' -- ${(M)found:#*=}
else
	compset -P '*='
	_files
fi
