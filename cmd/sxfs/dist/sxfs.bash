# bash completion for sxfs. Where the program suggests nothing, paths are offered.
_sxfs() {
	# COMP_WORDS is also split at = and :, and a reply replaces only the last piece.
	local line=${COMP_LINE:0:COMP_POINT} words last
	read -ra words <<<"$line"
	if [[ $line == *' ' ]]; then
		words+=('')
	fi
	last=${words[-1]}
	mapfile -t COMPREPLY < <("${1/#\~/$HOME}" __complete "${words[@]:1}" 2>/dev/null)
	COMPREPLY=("${COMPREPLY[@]#"${last%"${last##*[=:]}"}"}")
	if [[ ${COMPREPLY[0]-} == *= ]]; then
		compopt -o nospace
	fi
}
complete -o default -F _sxfs sxfs
