// Package systemd tells the service manager that the switch forwards.
package systemd

import (
	"net"
	"os"
)

// Ready does nothing outside a unit of Type=notify. If the message is lost, systemd reports a timeout.
func Ready() {
	if path := os.Getenv("NOTIFY_SOCKET"); path != "" {
		if conn, err := net.Dial("unixgram", path); err == nil {
			_, _ = conn.Write([]byte("READY=1"))
			conn.Close()
		}
	}
}
