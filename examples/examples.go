// Package examples embeds the example P4 programs, for the demo, the benchmarks and tests.
package examples

import "embed"

// Programs holds NAME/NAME.json for each example, and NAME/commands.txt for those that need entries.
//
//go:embed acl/acl.json l2/l2.json nat/nat.json qos/qos.json router/router.json router6/router6.json
//go:embed sketch/sketch.json vxlan/vxlan.json wire/wire.json
//go:embed acl/commands.txt l2/commands.txt nat/commands.txt qos/commands.txt router/commands.txt
//go:embed router6/commands.txt sketch/commands.txt vxlan/commands.txt
//go:embed edge/edge.json leaf/leaf.json leaf/commands.txt
var Programs embed.FS
