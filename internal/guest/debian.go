package guest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"

	"golang.org/x/sys/unix"
)

// Kernel is the Debian suite whose newest kernel a guest runs.
type Kernel string

// The kernels.
const (
	NewKernel Kernel = "trixie-backports" // igb and virtio_net have zero-copy
	OldKernel Kernel = "trixie"           // Linux 6.12, where they do not
)

// CacheVariable names the environment variable that moves the cache of unpacked packages.
const CacheVariable = "BMX_GUEST_CACHE"

// tools come with every library that they need, so they do not depend on this machine's release.
var tools = []string{"qemu-system-x86", "busybox-static", "ethtool"}

// unpacked returns the cache's folder of that name. If there is none, it unpacks there the packages
// that download fetches. Nothing is installed on this machine.
func unpacked(name string, download func(apt) error) (string, error) {
	cache := os.Getenv(CacheVariable)
	if cache == "" {
		home, err := os.UserCacheDir()
		if err != nil {
			return "", fmt.Errorf("%w: set %s", err, CacheVariable)
		}
		cache = filepath.Join(home, "bmx-guest")
	}
	if err := os.MkdirAll(cache, 0o755); err != nil {
		return "", err
	}
	lock, err := os.Open(cache) // tests of several packages may get here at once
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return "", err
	}
	folder := filepath.Join(cache, name)
	if _, err := os.Stat(folder); err == nil {
		return folder, nil
	}
	a := apt(filepath.Join(cache, "apt"))
	if err := a.update(); err != nil {
		return "", err
	}
	if err := download(a); err != nil {
		return "", err
	}
	return folder, a.unpack(folder)
}

func unpackedTools() (string, error) {
	return unpacked("tools", func(a apt) error {
		_, err := a.run("apt-get", append([]string{"install", "--download-only", "--no-install-recommends", "--yes"}, tools...)...)
		return err
	})
}

// kernelPackage matches the packages that hold a kernel and its modules. Debian has had them in one
// package and in two.
var kernelPackage = regexp.MustCompile(`Depends: (linux-(?:image|binary|modules)-\d\S+)`)

func unpackedKernel(k Kernel) (string, error) {
	return unpacked("linux-"+string(k), func(a apt) error {
		var packages []string
		for wanted := []string{"linux-image-amd64/" + string(k)}; len(wanted) > 0; wanted = wanted[1:] {
			dependencies, err := a.run("apt-cache", "depends", wanted[0])
			if err != nil {
				return err
			}
			for _, match := range kernelPackage.FindAllStringSubmatch(dependencies, -1) {
				wanted, packages = append(wanted, match[1]), append(packages, match[1])
			}
		}
		_, err := a.run("apt-get", append([]string{"download"}, packages...)...)
		return err
	})
}

// apt is a folder with an apt state in which no package is installed.
type apt string

func (a apt) path(name string) string { return filepath.Join(string(a), name) }

func (a apt) update() error {
	mirror, err := debianMirror()
	if err != nil {
		return err
	}
	sources := fmt.Sprintf("deb %[1]s %[2]s main\ndeb %[1]s %[3]s main\n", mirror, OldKernel, NewKernel)
	// The machine's own settings hold, since they may name a proxy, but its hooks must not run.
	settings := fmt.Sprintf(`
		Dir::State "%[1]s"; Dir::State::status "%[1]s/status"; Dir::Cache "%[1]s"; Dir::Cache::pkgcache "packages.bin";
		Dir::Etc::sourcelist "%[1]s/sources.list"; Dir::Etc::sourceparts "-"; Dir::Etc::preferencesparts "-";
		APT::Architecture "amd64"; APT::Sandbox::User "root"; Acquire::Retries "3"; Acquire::Languages "none";
		Acquire::IndexTargets::deb::DEP-11::DefaultEnabled "false";
		#clear APT::Architectures;
		#clear APT::Update;
		`, a)
	err = errors.Join(
		os.RemoveAll(a.path("archives")),
		os.MkdirAll(a.path("archives/partial"), 0o755),
		os.MkdirAll(a.path("lists/partial"), 0o755),
		os.WriteFile(a.path("status"), nil, 0o644),
		os.WriteFile(a.path("sources.list"), []byte(sources), 0o644),
		os.WriteFile(a.path("apt.conf"), []byte(settings), 0o644),
	)
	if err == nil {
		_, err = a.run("apt-get", "update", "--error-on=any")
	}
	return err
}

// debianMirror returns the address from which this machine gets its own release of Debian.
func debianMirror() (string, error) {
	const query = `. /etc/os-release
		apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian'
		apt-get indextargets --format '$(REPO_URI)' --no-release-info "Release: $VERSION_CODENAME" # before any update`
	mirrors, err := output(exec.Command("sh", "-ec", query))
	if err != nil {
		return "", err
	}
	if mirrors == "" {
		return "", errors.New("apt knows no mirror of Debian")
	}
	return strings.Fields(mirrors)[0], nil
}

func (a apt) run(program string, args ...string) (string, error) {
	cmd := exec.Command(program, append([]string{"--quiet", "--config-file", a.path("apt.conf")}, args...)...)
	cmd.Dir = a.path("archives")
	return output(cmd)
}

// unpack makes the folder, whole or not at all, from the packages that were downloaded.
func (a apt) unpack(folder string) error {
	partial := folder + ".partial"
	if err := os.RemoveAll(partial); err != nil {
		return err
	}
	packages, _ := filepath.Glob(a.path("archives/*.deb")) // the pattern is valid
	for _, file := range packages {
		if _, err := output(exec.Command("dpkg-deb", "--extract", file, partial)); err != nil {
			return err
		}
	}
	return errors.Join(os.Rename(partial, folder), os.RemoveAll(a.path("archives")))
}

// output runs a command. Its error holds what the command complained of.
func output(cmd *exec.Cmd) (string, error) {
	var complaints strings.Builder
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, &complaints)
	}
	return string(out), nil
}
