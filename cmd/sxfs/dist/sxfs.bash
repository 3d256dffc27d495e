# bash completion for sxfs. Where the program suggests nothing, paths are offered.
_sxfs() {
	mapfile -t COMPREPLY < <("$1" __complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
	if [[ ${COMPREPLY[0]-} == *= ]]; then
		compopt -o nospace
	fi
}
complete -o default -F _sxfs sxfs
