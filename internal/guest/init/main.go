// Command init is the first process of a guest. It loads the modules, and serves the agent on the
// guest's one virtio serial port. When it ends the kernel panics, which the test sees.
package main

import (
	"log"
	"net/rpc"
	"os"
	"os/exec"

	"github.com/bmx-switch/bmx/internal/guest/agent"
)

const setUp = `set -e
/bin/busybox --install -s /bin
mkdir -p /proc /sys /dev /run /tmp
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
for module in /modules/*.ko; do insmod "$module"; done
rm -r /modules
ip link set lo up
until [ -e /dev/vport*p1 ]; do sleep 0.1; done
ln -s /dev/vport*p1 /dev/agent
`

func main() {
	check(os.Setenv("PATH", "/bin"))
	shell := exec.Command("/bin/busybox", "sh", "-c", setUp)
	shell.Stdin, shell.Stdout, shell.Stderr = os.Stdin, os.Stdout, os.Stderr // there is no /dev/null yet
	check(shell.Run())
	port, err := os.OpenFile("/dev/agent", os.O_RDWR, 0)
	check(err)
	check(rpc.RegisterName(agent.Name, new(agent.Agent)))
	rpc.ServeConn(port)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
