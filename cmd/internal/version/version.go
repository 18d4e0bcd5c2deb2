// Package version tells which bmx this is.
package version

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"
)

// A build may set these with -ldflags -X. Otherwise they come from Go's build information.
var release, commit string

const module = "github.com/bmx-switch/bmx"

// String returns the release, the commit and the Go version.
func String() string {
	builtRelease, builtCommit := "devel", "unknown"
	if info, ok := debug.ReadBuildInfo(); ok {
		builtRelease, builtCommit = FromBuild(info)
	}
	if release != "" {
		builtRelease = release
	}
	if commit != "" {
		builtCommit = commit
	}
	return fmt.Sprintf("%s (commit %s, %s)", builtRelease, builtCommit, runtime.Version())
}

// FromBuild finds bmx's release and commit in the build information of a binary.
func FromBuild(info *debug.BuildInfo) (release, commit string) {
	release, commit = "devel", "unknown"
	for _, m := range append(info.Deps[:len(info.Deps):len(info.Deps)], &info.Main) {
		if m.Path == module && m.Version != "" && m.Version != "(devel)" {
			release = m.Version
		}
	}
	// After `go install MODULE@...` only a pseudo-version, which ends in the commit, is recorded.
	if parts := strings.Split(strings.TrimSuffix(release, "+dirty"), "-"); len(parts) >= 3 {
		commit = parts[len(parts)-1]
	}
	if info.Main.Path != module {
		return release, commit
	}
	modified := ""
	for _, s := range info.Settings {
		switch {
		case s.Key == "vcs.revision":
			commit = s.Value[:min(12, len(s.Value))]
		case s.Key == "vcs.modified" && s.Value == "true":
			modified = "-dirty"
		}
	}
	return release, commit + modified
}
