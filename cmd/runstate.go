package cmd

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/urfave/cli/v2"
	"golang.org/x/sys/unix"

	"github.com/bmx-switch/bmx/ctl"
	"github.com/bmx-switch/bmx/engine"
	"github.com/bmx-switch/bmx/internal/argv"
)

const stateCategory = "State and upgrades:"

func stateFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "restore-state", Category: stateCategory, Usage: "start from the state that was saved in `FILE`"},
		&cli.StringFlag{Name: "state-file", Category: stateCategory,
			Usage: "start from the state in `FILE` if it exists, and save there now and then and at the stop"},
		&cli.DurationFlag{Name: "state-interval", Category: stateCategory, Value: 10 * time.Second,
			Usage: "the least `TIME` between two saves to --state-file"},
		toggle(stateCategory, "take-over", "take the state, the ports and the sockets of the running switch with this device id"),
		toggle(stateCategory, "allow-loss", "leave behind the state that does not fit the program, and do not refuse to start"),
		toggle(stateCategory, "background", "return once the switch is ready, and leave it running"),
	}
}

// savedStart is the file that a switch starts from.
type savedStart struct {
	*ctl.SavedState
	path string
	// resumed is set for --state-file, which has what --commands and --restore-state gave at the first start.
	resumed bool
}

// openSavedState sets r.saved, if the flags name a state to start from. done is never nil.
func (r *running) openSavedState(c *cli.Context) (done func(), err error) {
	done = func() {}
	flag := "restore-state"
	if path := c.String("state-file"); path != "" {
		if err := unix.Access(filepath.Dir(path), unix.W_OK); err != nil {
			return done, fmt.Errorf("--state-file: cannot write in %s: %w; make the folder, or name another", filepath.Dir(path), err)
		}
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
			flag = "state-file"
		}
	}
	path := c.String(flag)
	if path == "" || c.Bool("take-over") {
		return done, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return done, fmt.Errorf("--%s: %w; check the path", flag, err)
	}
	unwatch := context.AfterFunc(c.Context, func() { file.Close() }) // a signal ends the reading
	done = func() {
		unwatch()
		file.Close()
	}
	state, err := ctl.OpenState(file)
	if err != nil {
		return done, fmt.Errorf("%s: %w", path, err)
	}
	r.saved = &savedStart{state, path, flag == "state-file"}
	return done, nil
}

// openSavedPorts opens the saved ports that the flags do not replace, so that the switch is sized for them.
// The restore tries again for one that fails, and reports it.
func (r *running) openSavedPorts(config *engine.Config, ports portSet) {
	named := slices.Collect(maps.Values(ports.names))
	for number, name := range r.saved.Ports() {
		if config.Ports[number] != nil || slices.ContainsFunc(named, func(other string) bool { return argv.SameLink(name, other) }) {
			continue
		}
		if port, err := ports.open(name); err == nil {
			config.Ports[number], ports.names[number] = port, name
		}
	}
}

func (r *running) restore(c *cli.Context) error {
	lost, err := r.api.Restore(r.saved.SavedState, c.Bool("allow-loss"))
	if err != nil {
		return fmt.Errorf("%s: %w", r.saved.path, err)
	}
	r.log.Info().Str("file", r.saved.path).Msg("state restored")
	r.warnOfLeftState(lost)
	return nil
}

func (r *running) warnOfLeftState(lost []string) {
	for _, line := range lost {
		r.log.Warn().Msg("left behind " + line)
	}
}

// stateKeeper does what --state-file asks for once the switch runs. It closes after the fronts, so that no
// write follows the last save.
type stateKeeper struct {
	sw   *engine.Switch
	stop func() error // nil until start, since a switch that did not start must not replace the file
}

func (k *stateKeeper) start(c *cli.Context, r *running) {
	if path := c.String("state-file"); path != "" {
		k.stop = r.api.KeepState(path, c.Duration("state-interval"), func(err error) { r.log.Warn().Msgf("--state-file: %v", err) })
	}
}

func (k *stateKeeper) Close() error {
	if k.stop == nil {
		return nil
	}
	k.sw.Pause(10 * time.Millisecond) // so that the counters hold every packet that was forwarded
	if err := k.stop(); err != nil {
		return fmt.Errorf("--state-file: %w", err)
	}
	return nil
}
