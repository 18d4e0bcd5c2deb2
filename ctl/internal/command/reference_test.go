package command_test

import (
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/bmx-switch/bmx/ctl/internal/command"
)

var update = flag.Bool("update", false, "rewrite the generated part of docs/commands.md")

const (
	page   = "../../../docs/commands.md"
	marker = "<!-- What follows is generated from the command table by `go generate ./ctl/...`. -->\n"
)

func reference() string {
	var text strings.Builder
	for _, topic := range command.Topics() {
		fmt.Fprintf(&text, "\n## %s\n\n", topic.Title)
		if topic.Notes != "" {
			fmt.Fprintf(&text, "%s\n\n", topic.Notes)
		}
		text.WriteString("| Command | What it does |\n|---|---|\n")
		for _, c := range topic.Commands {
			added := ""
			if c.Added {
				added = " *Not in bmv2.*"
			}
			fmt.Fprintf(&text, "| `%s` | %s%s |\n", strings.ReplaceAll(c.Usage(), "|", `\|`), c.Summary, added)
		}
	}
	return text.String()
}

func TestReferenceIsFresh(t *testing.T) {
	text, err := os.ReadFile(page)
	if err != nil {
		t.Fatal(err)
	}
	written, generated, _ := strings.Cut(string(text), marker)
	if *update {
		if err := os.WriteFile(page, []byte(written+marker+reference()), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if generated != reference() {
		t.Error("docs/commands.md is behind the command table; run `go generate ./ctl/...`")
	}
}
