package program

import "strings"

// This file mends what p4c writes wrongly, where only one meaning is possible.

// algorithm returns bmv2's name for a hash. For a selector that is constructed in its table, p4c writes
// PSA's name instead. For ONES_COMPLEMENT16, alone among PSA's, it writes "<null>".
func algorithm(v value) string {
	switch name := v.text(); name {
	case "ONES_COMPLEMENT16", "<null>":
		return "csum16"
	case "TARGET_DEFAULT":
		return "crc16"
	case "IDENTITY", "CRC16", "CRC16_CUSTOM", "CRC32", "CRC32_CUSTOM":
		return strings.ToLower(name)
	default:
		return name
	}
}

func repairCall(p *Primitive) {
	switch {
	case p.Name == "set": // a parser's word, which p4c also uses in a deparser
		p.Name = "assign"
	case p.Name == "_Meter_execute" && len(p.Args) == 3 && p.Args[2].Op != FieldOf && p.Args[2].Op != Access:
		// The result of execute(index, colour) is unused, and p4c has written the colour in the index's
		// place and the index in the result's.
		p.Args = []*Expr{p.Args[0], p.Args[2]}
	}
}
