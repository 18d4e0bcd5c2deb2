package ctlwire

// Hello says which switch has answered.
type Hello struct {
	DeviceID   uint64 `json:"device_id"`
	PID        int    `json:"pid"`
	Namespace  string `json:"namespace"` // see Namespace
	ThriftPort int    `json:"thrift_port,omitempty"`
	Program    string `json:"program,omitempty"`
	MD5        string `json:"md5,omitempty"` // of the program's JSON, in hex
}

// Format is the form of replies.
type Format string

// The formats.
const (
	Text  Format = ""      // as simple_switch_CLI prints them
	JSON  Format = "json"  // one Reply a line
	Quiet Format = "quiet" // none
)

// Script says how to answer the commands that follow.
type Script struct {
	Format Format `json:"format,omitempty"`
	Prompt string `json:"prompt,omitempty"` // printed after the reply to each line
	Line   int    `json:"line"`             // the number of the next line
}

// Refusal says why a request or one of its commands was not carried out.
type Refusal struct {
	Line    int    `json:"line,omitempty"`
	Reply   string `json:"reply,omitempty"` // the line that simple_switch_CLI prints
	Message string `json:"message"`
}

// Reply is the JSON form of one command's reply.
type Reply[T any] struct {
	Line    int    `json:"line"`
	Command string `json:"command"`
	OK      bool   `json:"ok"`
	Result  T      `json:"result,omitempty"`
	Code    string `json:"code,omitempty"` // bmv2's name for the error, where it has one
	Error   string `json:"error,omitempty"`
}

// Trace asks for the steps of the next packets that match.
type Trace struct {
	Filter []string `json:"filter,omitempty"` // terms such as port=N and FIELD=VALUE; all must hold
	Count  int      `json:"count,omitempty"`  // 0 for no end
	Format Format   `json:"format,omitempty"`
}

// Capture asks for packets, as a pcap file or for several ports a pcapng file, in Data frames.
type Capture struct {
	Port    string `json:"port"` // a number or an interface, several of them with commas, or "all"
	In      bool   `json:"in"`
	Out     bool   `json:"out"`
	Count   int    `json:"count,omitempty"`   // 0 for no end
	Snaplen int    `json:"snaplen,omitempty"` // 0 for whole packets
}

// Port is a row of the result of `ports`.
type Port struct {
	Port      uint32            `json:"port"`
	Name      string            `json:"name"`
	Mode      string            `json:"mode"`
	Up        bool              `json:"up"`
	RxPackets uint64            `json:"rx_packets"`
	RxBytes   uint64            `json:"rx_bytes"`
	TxPackets uint64            `json:"tx_packets"`
	TxBytes   uint64            `json:"tx_bytes"`
	TxDrops   uint64            `json:"tx_drops"`
	Lost      map[string]uint64 `json:"lost,omitempty"` // by the kernel or the device, by cause
}

// State returns UP or DOWN.
func (p Port) State() string {
	if p.Up {
		return "UP"
	}
	return "DOWN"
}

// TotalLost returns the sum of Lost.
func (p Port) TotalLost() (n uint64) {
	for _, lost := range p.Lost {
		n += lost
	}
	return n
}

// Queue is a row of the result of `queues`.
type Queue struct {
	Port      uint32 `json:"port"`
	Priority  int    `json:"priority"`
	Packets   uint64 `json:"packets"`
	Bytes     uint64 `json:"bytes"`
	TailDrops uint64 `json:"tail_drops"`
	Depth     int    `json:"depth"`
	MaxDepth  int    `json:"max_depth"`
	Limit     int    `json:"limit"`
	Rate      uint64 `json:"rate_pps"`         // 0 for no limit
	Weight    int    `json:"weight,omitempty"` // 0 under strict priority
	PortBits  uint64 `json:"port_rate_bps,omitempty"`
	PortRate  uint64 `json:"port_rate_pps,omitempty"`
}

// Drop is a row of the result of `drops`.
type Drop struct {
	Reason  string  `json:"reason"`
	Port    *uint32 `json:"port,omitempty"` // set for packets that the kernel or the device lost
	Packets uint64  `json:"packets"`
}
