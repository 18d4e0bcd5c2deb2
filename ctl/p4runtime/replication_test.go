package p4runtime_test

import (
	"slices"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/bmx-switch/bmx/tm"
)

const (
	stranger = "020000000009 020000000001 9000"
	// askToClone asks the redirect probe to clone it to session 2, and to send it to port 1.
	askToClone = "800840" + stranger + stranger + stranger
)

func TestMulticastGroupsReplicate(t *testing.T) {
	r := newRig(t, "l2")
	flood := multicast(1, "replicas { egress_port: 3 instance: 2 } replicas { port: <fffffffd> } replicas { port: <02> instance: 1 } metadata: <07>")
	r.insert(flood)
	r.expect(multicast(0, ""), flood)
	r.sendFrame(1, stranger)
	r.receiveFrame(2)
	r.receiveFrame(3)
	if m := r.primary.next(); len(m.GetPacket().GetPayload()) != 14 {
		t.Errorf("the CPU port's replica: %v", m)
	}
	r.modify(multicast(1, "replicas { port: <0002> }"))
	r.expect(multicast(1, ""), multicast(1, "replicas { port: <02> }"))

	r.command("mc_node_create 5 3")
	r.command("mc_node_associate 1 1")
	r.expect(multicast(1, ""), multicast(1, "replicas { port: <02> } replicas { port: <03> instance: 5 }"))
	r.refuses([]refusal{
		{"neither kind", "INSERT packet_replication_engine_entry {}", codes.InvalidArgument},
		{"group 0", "INSERT " + multicast(0, ""), codes.InvalidArgument},
		{"a group twice", "INSERT " + flood, codes.AlreadyExists},
		{"modifying nothing", "MODIFY " + multicast(2, ""), codes.NotFound},
		{"deleting nothing", "DELETE " + multicast(2, ""), codes.NotFound},
		{"a replica twice", "MODIFY " + multicast(1, "replicas { egress_port: 1 } replicas { port: <01> }"), codes.InvalidArgument},
		{"a wide instance", "MODIFY " + multicast(1, "replicas { port: <01> instance: 65536 }"), codes.InvalidArgument},
		{"a wide port", "MODIFY " + multicast(1, "replicas { port: <0100000000> }"), codes.InvalidArgument},
	})
	r.remove(multicast(1, ""))
	r.expect(multicast(0, ""))
}

func TestCloneSessionsReplicateAndTruncate(t *testing.T) {
	r := newRig(t, "redirect")
	session := clone(2, "replicas { port: <03> instance: 1 } replicas { port: <02> instance: 2 } class_of_service: 1 packet_length_bytes: 30")
	r.insert(session)
	r.expect("packet_replication_engine_entry {}", session)
	r.sendFrame(1, askToClone)
	if a, b, original := r.receiveFrame(2), r.receiveFrame(3), r.receiveFrame(1); len(a) != 30 || len(b) != 30 || len(original) <= 30 {
		t.Errorf("the clones are %x and %x, of %x", a, b, original)
	}
	single := clone(2, "replicas { egress_port: 2 }")
	r.modify(single)
	r.command("mirroring_add 6 3")
	r.expect(clone(0, ""), single, clone(6, "replicas { port: <03> }"))
	r.sendFrame(1, askToClone)
	if got := r.receiveFrame(2); len(got) <= 30 {
		t.Errorf("the clone is %x", got)
	}
	r.refuses([]refusal{
		{"session 0", "INSERT " + clone(0, ""), codes.InvalidArgument},
		{"a high session", "INSERT " + clone(1<<15, ""), codes.InvalidArgument},
		{"a session twice", "INSERT " + clone(6, ""), codes.AlreadyExists},
		{"modifying nothing", "MODIFY " + clone(7, ""), codes.NotFound},
		{"a negative length", "MODIFY " + clone(2, "packet_length_bytes: -1"), codes.InvalidArgument},
		{"a high class", "MODIFY " + clone(2, "class_of_service: 256"), codes.InvalidArgument},
	})
	r.modify(session)
	r.remove(session, clone(6, ""))
	if state := r.engine.TM().State(); len(state.Groups)+len(state.Nodes)+len(state.Sessions) != 0 {
		t.Errorf("left behind: %+v", state)
	}
}

func TestReplicasMoveToTheFirstBackupThatIsUp(t *testing.T) {
	r := newRig(t, "l2")
	r.plug(4)
	const replica = "replicas { port: <02> backup_replicas { port: <03> instance: 1 } backup_replicas { port: <04> instance: 2 } }"
	r.insert(multicast(1, replica), clone(1, replica))
	movesTo := func(want tm.Replica) {
		t.Helper()
		r.await("the replicas move", func() bool {
			session, _ := r.engine.TM().Session(1)
			return slices.Equal(slices.Concat(r.engine.TM().Replicas(1), r.engine.TM().Replicas(session.Group)), []tm.Replica{want, want})
		})
		r.sendFrame(1, stranger)
		r.receiveFrame(want.Port)
		r.expect("packet_replication_engine_entry {}", multicast(1, replica), clone(1, replica))
	}
	movesTo(tm.Replica{Port: 2})
	r.must(r.engine.RemovePort(2))
	movesTo(tm.Replica{Port: 3, RID: 1})
	r.must(r.engine.RemovePort(3))
	movesTo(tm.Replica{Port: 4, RID: 2})
	r.plug(2)
	movesTo(tm.Replica{Port: 2})
	r.refuses([]refusal{
		{"its own backup", "MODIFY " + multicast(1, "replicas { port: <01> backup_replicas { port: <01> instance: 1 } }"), codes.InvalidArgument},
		{"another replica", "MODIFY " + multicast(1, "replicas { port: <01> backup_replicas { port: <02> } } replicas { port: <02> }"), codes.InvalidArgument},
	})
}
