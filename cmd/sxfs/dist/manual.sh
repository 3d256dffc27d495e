#!/bin/sh
# Turns a page of docs/ into a manual page, on standard output.
#
# Usage: manual.sh PAGE NAME SECTION SUMMARY
set -eu
page=$1 name=$2 section=$3 summary=$4

{
	printf '%s %s "" sxfs "sxfs manual"\n=====\n\n' "$name" "$section"
	printf '# NAME\n\n%s - %s\n\n# %s\n' "$name" "$summary" "$([ "$section" = 8 ] && echo SYNOPSIS || echo DESCRIPTION)"
	# The title goes, headings move up a level, and links keep only their text.
	sed -E -e 1d -e 's/^#(#+ )/\1/' -e 's/\[([^]]+)\]\([^)]+\)/\1/g' "$page" |
		# A table would run off the screen, so each row becomes an item of a list.
		awk -F ' *[|] *' '
			!/^[|]/ { row = 0; print; next }
			++row > 2 {
				text = $3
				for (i = 4; i < NF; i++) if ($i != "") text = text " (" tolower(head[i]) ": " $i ")"
				printf "%s\n: %s\n\n", $2, text
			}
			row == 1 { split($0, head) }'
	printf '\n# SEE ALSO\n\n**sxfs**(8), **sxfs-operating**(7), and the pages in share/doc/sxfs.\n'
} | ${GO:-go} tool go-md2man
