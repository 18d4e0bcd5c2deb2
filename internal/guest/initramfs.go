package guest

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const (
	module    = "github.com/bmx-switch/bmx"
	libraries = "usr/lib/x86_64-linux-gnu"
	loader    = "ld-linux-x86-64.so.2"
)

// image is the files of a guest, in a folder of this machine.
type image struct {
	root          string
	tools, kernel string   // unpacked packages
	modules       []string // in the order of loading
}

// pack gathers the files, and writes them to an initramfs at that path.
func (im *image) pack(c Config, path string) error {
	if err := im.build(c.Programs); err != nil {
		return err
	}
	for to, from := range map[string]string{
		"bin/busybox": "usr/bin/busybox", "bin/ethtool": "usr/sbin/ethtool",
		"lib64/" + loader: libraries + "/" + loader, "lib/libc.so.6": libraries + "/libc.so.6",
		"lib/libm.so.6": libraries + "/libm.so.6", "lib/libmnl.so.0": libraries + "/libmnl.so.0",
	} {
		if err := im.copy(to, filepath.Join(im.tools, from)); err != nil {
			return err
		}
	}
	for to, from := range c.Files {
		if err := im.copy(to, from); err != nil {
			return err
		}
	}
	modules := append([]string{"virtio_pci", "virtio_console"}, c.Modules...)
	for _, nic := range c.NICs {
		modules = append(modules, string(nic.Driver))
	}
	if err := im.addModules(modules); err != nil {
		return err
	}
	cpio := exec.Command("sh", "-c", `find . | "$0" cpio -o -H newc > "$1"`, filepath.Join(im.tools, "usr/bin/busybox"), path)
	cpio.Dir = im.root
	_, err := output(cpio)
	return err
}

func (im *image) build(programs []string) error {
	args := []string{"build", "-ldflags=-s", "-o", im.root + "/bin/", module + "/internal/guest/init"}
	build := exec.Command("go", append(args, programs...)...)
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOARCH=amd64")
	_, err := output(build)
	return err
}

func (im *image) copy(to, from string) error {
	data, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	return im.write(to, data)
}

func (im *image) write(path string, data []byte) error {
	path = filepath.Join(im.root, path)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, data, 0o755)
}

// dependencies finds a line of a module's .modinfo section. Debian's packages have no modules.dep.
var dependencies = regexp.MustCompile(`\x00depends=([\w,-]+)`)

// addModules adds the modules, each after those that it needs. A name with no file is built in.
func (im *image) addModules(names []string) error {
	files := map[string]string{}
	canonical := strings.NewReplacer("-", "_").Replace
	err := filepath.WalkDir(im.kernel, func(path string, _ fs.DirEntry, err error) error {
		if name, isModule := strings.CutSuffix(filepath.Base(path), ".ko.xz"); isModule {
			files[canonical(name)] = path
		}
		return err
	})
	var add func(names []string) error
	add = func(names []string) error {
		for _, name := range names {
			file := files[canonical(name)]
			if file == "" || slices.Contains(im.modules, file) {
				continue
			}
			code, err := output(exec.Command(filepath.Join(im.tools, "usr/bin/busybox"), "xzcat", file))
			if err != nil {
				return err
			}
			if needed := dependencies.FindStringSubmatch(code); needed != nil {
				if err := add(strings.Split(needed[1], ",")); err != nil {
					return err
				}
			}
			if err := im.write(fmt.Sprintf("modules/%02d-%s.ko", len(im.modules), name), []byte(code)); err != nil {
				return err
			}
			im.modules = append(im.modules, file)
		}
		return nil
	}
	if err != nil {
		return err
	}
	return add(names)
}

// vmlinuz returns the path of the kernel itself.
func (im *image) vmlinuz() (string, error) {
	for _, pattern := range []string{"boot/vmlinuz-*", "usr/lib/modules/*/vmlinuz*"} {
		if found, _ := filepath.Glob(filepath.Join(im.kernel, pattern)); len(found) > 0 {
			return found[0], nil
		}
	}
	return "", fmt.Errorf("%s holds no kernel: delete it to have it fetched again", im.kernel)
}
