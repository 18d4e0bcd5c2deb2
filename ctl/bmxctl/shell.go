package bmxctl

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/internal/argv"
)

// completionFlag is how urfave/cli's scripts for bash and zsh ask what may follow the other words.
const completionFlag = "--generate-bash-completion"

// completeShell prints what may follow the words. The shell keeps what fits the word being typed,
// and passes that word only if it starts a flag.
func completeShell(words []string) {
	app := newApp()
	app.Writer, app.ErrWriter = io.Discard, io.Discard
	var choices []string
	if n := len(words); n > 0 && strings.HasPrefix(words[n-1], "-") && !isFlag(app.Flags, words[n-1]) {
		choices = flagNames(app, words)
	} else {
		app.Commands, app.Action = nil, func(c *cli.Context) error {
			choices = nextWords(c)
			return nil
		}
		if args, err := argv.Normalize(app, append([]string{app.Name}, words...)); err == nil {
			_ = app.Run(args) // an unfinished command line has no completions
		}
	}
	for _, choice := range choices {
		fmt.Println(choice)
	}
}

func isFlag(flags []cli.Flag, word string) bool {
	return slices.ContainsFunc(flags, func(f cli.Flag) bool { return "--"+f.Names()[0] == word })
}

func flagNames(app *cli.App, words []string) (names []string) {
	flags := app.VisibleFlags()
	for _, word := range words {
		if command := app.Command(word); command != nil {
			flags = command.VisibleFlags()
		}
	}
	for _, flag := range flags {
		names = append(names, "--"+flag.Names()[0])
	}
	return names
}

func nextWords(c *cli.Context) (choices []string) {
	if c.NArg() == 0 || c.NArg() == 1 && c.Args().First() == "help" {
		for _, command := range newApp().Commands {
			choices = append(choices, command.Name)
		}
		for _, command := range ctl.Commands() {
			choices = append(choices, command.Name)
		}
		return choices
	}
	peer, err := connect(c, 0)
	if err != nil {
		return nil
	}
	defer peer.Close()
	return complete(peer, strings.Join(c.Args().Slice(), " ")+" ")
}
