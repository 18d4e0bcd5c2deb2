package argv

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
	"github.com/xrash/smetrics"
)

func unknownCommand(app *cli.App, word string) error {
	var names []string
	for _, command := range app.VisibleCommands() {
		names = append(names, command.Name)
	}
	return fmt.Errorf("unknown command %q%s; see '%s --help'", word, suggest(word, names), app.Name)
}

// suggest offers the nearest name, if it is near enough to be a slip of the hand.
func suggest(word string, names []string) string {
	best, least := "", 3
	for _, name := range names {
		distance := smetrics.WagnerFischer(word, name, 1, 1, 1)
		if len(word) > 3 && strings.HasPrefix(name, word) {
			distance = 1
		}
		if distance < least {
			best, least = name, distance
		}
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf(" (did you mean %s?)", best)
}
