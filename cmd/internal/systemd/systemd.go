// Package systemd tells the service manager that the switch forwards, and which process it is. Outside a
// unit of Type=notify it does nothing.
package systemd

import (
	"net"
	"os"
	"strconv"
)

// Ready says that the switch forwards. If the message is lost, systemd reports a timeout.
func Ready() { notify("READY=1") }

// MainProcess names the process that has taken this one's place, so that the unit outlasts this one.
func MainProcess(pid int) {
	if pid != 0 {
		notify("MAINPID=" + strconv.Itoa(pid))
	}
}

func notify(state string) {
	if path := os.Getenv("NOTIFY_SOCKET"); path != "" {
		if conn, err := net.Dial("unixgram", path); err == nil {
			_, _ = conn.Write([]byte(state))
			conn.Close()
		}
	}
}
