package program

// The limits on a program, which docs/programs.md states. They are far above real programs, and
// keep a broken or hostile one from taking the machine's memory or time.
const (
	MaxFileSize    = 128 << 20 // bytes of JSON
	MaxNesting     = 2000      // arrays and objects inside each other
	MaxWidth       = 1 << 16   // bits in a field, a parameter, a register cell or a key
	MaxVarbit      = 1<<16 - 1 // bytes in a header that has a varbit
	MaxHeaderBytes = 1 << 20   // in all headers and metadata together
	MaxFields      = 1 << 18   // in all headers and metadata together
	MaxStackSize   = 4096      // elements
	MaxArrayMemory = 2 << 30   // bytes in all registers, counters and meters together
	MaxRates       = 16        // of a meter
)

// What a cell counts for against MaxArrayMemory. A register's counts for its width, in whole words.
const (
	counterBytes   = 16
	meterRateBytes = 32
)

// unboundedVarbit is the room, in bytes, of a varbit whose header has no max_length: a jumbo frame.
const unboundedVarbit = 9600

// The newest version of the format that is understood.
const (
	majorVersion = 2
	minorVersion = 24
)
