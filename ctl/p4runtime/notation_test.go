package p4runtime_test

import (
	"fmt"
	"strings"
)

// These write the text format of the entities that the tests use most. Values are in hex.

func entry(table string, parts ...string) string {
	return "table_entry { table_id: $" + table + " " + strings.Join(parts, " ") + " }"
}

func match(field int, format string, args ...any) string {
	return fmt.Sprintf("match { field_id: %d %s }", field, fmt.Sprintf(format, args...))
}

func exact(field int, v string) string    { return match(field, "exact { value: <%s> }", v) }
func optional(field int, v string) string { return match(field, "optional { value: <%s> }", v) }
func lpm(field int, v string, n int) string {
	return match(field, "lpm { value: <%s> prefix_len: %d }", v, n)
}
func ternary(field int, v, mask string) string {
	return match(field, "ternary { value: <%s> mask: <%s> }", v, mask)
}
func between(field int, low, high string) string {
	return match(field, "range { low: <%s> high: <%s> }", low, high)
}

func priority(n int) string { return fmt.Sprint("priority: ", n) }

func call(action string, params ...string) string {
	text := "action { action_id: $" + action
	for i, p := range params {
		text += fmt.Sprintf(" params { param_id: %d value: <%s> }", i+1, p)
	}
	return text + " }"
}

func does(action string, params ...string) string {
	return "action { " + call(action, params...) + " }"
}

func toMember(id uint32) string { return fmt.Sprintf("action { action_profile_member_id: %d }", id) }
func toGroup(id uint32) string  { return fmt.Sprintf("action { action_profile_group_id: %d }", id) }

// oneShot takes the fields of each action.
func oneShot(actions ...string) string {
	text := "action { action_profile_action_set {"
	for _, a := range actions {
		text += " action_profile_actions { " + a + " }"
	}
	return text + " } }"
}

func member(profile string, id uint32, action string) string {
	return fmt.Sprintf("action_profile_member { action_profile_id: $%s member_id: %d %s }", profile, id, action)
}

func group(profile string, id uint32, parts ...string) string {
	return fmt.Sprintf("action_profile_group { action_profile_id: $%s group_id: %d %s }", profile, id, strings.Join(parts, " "))
}

func share(id uint32, weight int, more ...string) string {
	return fmt.Sprintf("members { member_id: %d weight: %d %s }", id, weight, strings.Join(more, " "))
}

func multicast(id uint32, rest string) string {
	return fmt.Sprintf("packet_replication_engine_entry { multicast_group_entry { multicast_group_id: %d %s } }", id, rest)
}

func clone(id uint32, rest string) string {
	return fmt.Sprintf("packet_replication_engine_entry { clone_session_entry { session_id: %d %s } }", id, rest)
}

// cell names a cell of a counter, a meter or a register.
func cell(kind, name string, index int, rest string) string {
	return fmt.Sprintf("%s_entry { %[1]s_id: $%s index { index: %d } %s }", kind, name, index, rest)
}

const isDefault = "is_default_action: true"

// ipv4 is an Ethernet frame with a UDP packet from 10.0.1.1 port 1000 to 10.0.2.1 port 53.
const ipv4 = "0200000001fe 020000000001 0800 4500001c00000000401163d0 0a000101 0a000201 03e8003500080000"
