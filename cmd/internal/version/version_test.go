package version_test

import (
	"runtime/debug"
	"testing"

	"github.com/bmx-switch/bmx/cmd/internal/version"
)

func TestTheCommitIsFoundHoweverItWasBuilt(t *testing.T) {
	const module, pseudo = "github.com/bmx-switch/bmx", "v0.0.0-20260101000000-0123456789ab"
	vcs := []debug.BuildSetting{{Key: "vcs.revision", Value: "fedcba9876543210"}, {Key: "vcs.modified", Value: "true"}}
	for _, c := range []struct {
		name            string
		info            debug.BuildInfo
		release, commit string
	}{
		{"go install", debug.BuildInfo{Main: debug.Module{Path: module, Version: pseudo}}, pseudo, "0123456789ab"},
		{"a checkout", debug.BuildInfo{Main: debug.Module{Path: module, Version: "(devel)"}, Settings: vcs}, "devel", "fedcba987654-dirty"},
		{"another module's main", debug.BuildInfo{Main: debug.Module{Path: "example.com/mine"}, Settings: vcs,
			Deps: []*debug.Module{{Path: module, Version: pseudo}}}, pseudo, "0123456789ab"},
		{"nothing recorded", debug.BuildInfo{}, "devel", "unknown"},
	} {
		if release, commit := version.FromBuild(&c.info); release != c.release || commit != c.commit {
			t.Errorf("%s: got %s and %s", c.name, release, commit)
		}
	}
}
