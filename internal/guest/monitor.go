package guest

import (
	"encoding/json"
	"fmt"
	"os"
	"sync"
	"time"
)

// monitor speaks QMP, QEMU's control protocol.
type monitor struct {
	sync.Mutex
	socket  *os.File
	replies *json.Decoder
	greeted bool
}

func newMonitor(socket *os.File) *monitor {
	return &monitor{socket: socket, replies: json.NewDecoder(socket)}
}

func (m *monitor) execute(command string, arguments map[string]any) error {
	if err := m.socket.SetDeadline(time.Now().Add(Patience)); err != nil {
		return err
	}
	if err := json.NewEncoder(m.socket).Encode(map[string]any{"execute": command, "arguments": arguments}); err != nil {
		return err
	}
	for { // past the greeting and events
		var reply struct {
			Return json.RawMessage
			Error  *struct{ Desc string }
		}
		if err := m.replies.Decode(&reply); err != nil {
			return fmt.Errorf("QEMU's monitor: %w", err)
		}
		switch {
		case reply.Error != nil:
			return fmt.Errorf("QEMU: %s: %s", command, reply.Error.Desc)
		case reply.Return != nil:
			return nil
		}
	}
}

// SetCarrier plugs a NIC's cable in, or pulls it out.
func (g *Guest) SetCarrier(nic string, up bool) error {
	m := g.monitor
	m.Lock()
	defer m.Unlock()
	if !m.greeted {
		if err := m.execute("qmp_capabilities", map[string]any{}); err != nil {
			return err
		}
		m.greeted = true
	}
	return m.execute("set_link", map[string]any{"name": nic, "up": up})
}
