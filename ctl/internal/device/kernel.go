package device

import "errors"

// KernelStatus says how the tables follow Linux's routes.
type KernelStatus struct {
	Ports              []KernelPort `json:"ports"`
	IPv4Routes         int          `json:"ipv4_routes"` // prefixes, the host's own addresses among them
	IPv6Routes         int          `json:"ipv6_routes"`
	IPv4Neighbours     int          `json:"ipv4_neighbours"`
	IPv6Neighbours     int          `json:"ipv6_neighbours"`
	Paths              int          `json:"paths"`
	UnresolvedGateways int          `json:"unresolved_gateways"`
	Skipped            []KernelSkip `json:"skipped"`

	// InSync says that the tables have all that Linux has announced.
	InSync   bool    `json:"in_sync"`
	Waiting  int     `json:"waiting"`        // announcements
	Behind   float64 `json:"behind_seconds"` // the age of the oldest
	Worst    float64 `json:"most_behind_seconds"`
	Reads    int     `json:"full_reads"`
	Overruns int     `json:"overruns"`
	Error    string  `json:"error,omitempty"`
}

// KernelPort is a port whose host port is followed.
type KernelPort struct {
	Port      uint32 `json:"port"`
	HostPort  uint32 `json:"host_port"`
	Interface string `json:"interface"`
	Up        bool   `json:"up"`
}

// KernelSkip counts the routes whose packets go to Linux for one reason.
type KernelSkip struct {
	Reason  string `json:"reason"`
	Count   int    `json:"count"`
	Example string `json:"example"`
}

// ReportKernel names the function that answers Kernel, or with nil takes it back. It is called inside an edit.
func (d *Device) ReportKernel(status func() KernelStatus) { d.kernel.Store(&status) }

// Kernel returns the status of the front that follows Linux's routes.
func (d *Device) Kernel() (KernelStatus, error) {
	status := d.kernel.Load()
	if status == nil || *status == nil {
		return KernelStatus{}, errors.New("this switch does not follow the kernel; start it with --host-ports and --follow-kernel")
	}
	return (*status)(), nil
}
