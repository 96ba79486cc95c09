#compdef ballast
_ballast() {
  local -a found
  found=(${(f)"$($words[1] completion --line "${words[1,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -- $found; else _files; fi
}
if [[ $funcstack[1] == _ballast ]]; then _ballast "$@"; else compdef _ballast ballast; fi
