function __ballast_complete
    set -l found (ballast completion --line (commandline --current-process --cut-at-cursor) 2>/dev/null)
    if set -q found[1]
        printf '%s\n' $found
    else
        __fish_complete_path (commandline --current-token)
    end
end
complete --command ballast --no-files --arguments '(__ballast_complete)'
