package cmd_test

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// packagedDocs returns the source of each file and folder that the package has under /usr/share/doc/bmx.
func packagedDocs(t *testing.T) map[string]string {
	rows := regexp.MustCompile(`\{src: ([\w./]+), dst: /usr/share/doc/bmx/([\w./]+)`)
	sources := map[string]string{}
	for _, row := range rows.FindAllStringSubmatch(string(orPanic(os.ReadFile("../scripts/packaging/nfpm.yaml"))), -1) {
		top := filepath.Join("..", row[1])
		err := filepath.WalkDir(top, func(file string, _ fs.DirEntry, err error) error {
			sources[path.Join(row[2], strings.TrimPrefix(file, top))] = file
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	return sources
}

func TestThePackageHasAnExampleAndNoDeadLink(t *testing.T) {
	sources := packagedDocs(t)
	if sources["examples/router/router.json"] == "" || sources["docs/tutorial.md"] == "" {
		t.Error("the package lacks the tutorial or its example")
	}
	links := regexp.MustCompile(`\]\(([^)#:\s]+)[)#]`)
	for page, source := range sources {
		if !strings.HasSuffix(page, ".md") {
			continue
		}
		for _, link := range links.FindAllStringSubmatch(string(orPanic(os.ReadFile(source))), -1) {
			if sources[path.Join(path.Dir(page), link[1])] == "" {
				t.Errorf("%s links to %s, which the package lacks", page, link[1])
			}
		}
	}
}
