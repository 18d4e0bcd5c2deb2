# shellcheck shell=bash
# Completion for bmx and bmxctl. Each lists its own candidates; with none, bash offers files.
_bmx_complete() {
	local current=${COMP_WORDS[COMP_CWORD]} words=("${COMP_WORDS[@]:0:COMP_CWORD}") candidate
	COMPREPLY=()
	# After "--" the request would be taken for an argument, and the command would run.
	[[ " ${words[*]} " != *" -- "* ]] || return 0
	[[ $current != -* ]] || words+=(-)
	# Names come from P4 programs, so they must not pass through compgen, which expands them.
	while IFS= read -r candidate; do
		[[ $candidate != "$current"* ]] || COMPREPLY+=("$(printf %q "$candidate")")
	done < <("${words[@]}" --generate-bash-completion 2>/dev/null </dev/null)
}
complete -o default -F _bmx_complete bmx bmxctl
