_ballast() {
  local line=${COMP_LINE:0:COMP_POINT}
  local word=${line##*[[:space:]]}
  mapfile -t COMPREPLY < <("$1" completion --line "$line" 2>/dev/null)
  # Bash replaces only what follows the last colon or equals sign.
  local kept=${word%"${word##*[:=]}"}
  COMPREPLY=("${COMPREPLY[@]#"$kept"}")
}
complete -o default -F _ballast ballast
