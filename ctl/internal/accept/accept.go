// Package accept runs a listener: a goroutine for each connection, up to a limit, all of which end
// with it.
package accept

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"
)

// Loop accepts connections until it is closed.
type Loop struct {
	listener net.Listener
	stop     context.CancelFunc
	running  sync.WaitGroup
}

// Start calls serve for each connection, and closes the connection when serve returns. A connection
// that would be one over the limit is closed at once.
func Start(listener net.Listener, limit int, serve func(net.Conn)) *Loop {
	ctx, stop := context.WithCancel(context.Background())
	l := &Loop{listener: listener, stop: stop}
	l.running.Go(func() { l.run(ctx, make(chan struct{}, limit), serve) })
	return l
}

func (l *Loop) run(ctx context.Context, seats chan struct{}, serve func(net.Conn)) {
	for {
		conn, err := l.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil { // out of descriptors, most likely, which passes
			time.Sleep(50 * time.Millisecond)
			continue
		}
		select {
		case seats <- struct{}{}:
		default:
			conn.Close()
			continue
		}
		l.running.Go(func() {
			release := context.AfterFunc(ctx, func() { conn.Close() })
			serve(conn)
			release()
			<-seats
			conn.Close()
		})
	}
}

// Addr returns the listener's address.
func (l *Loop) Addr() net.Addr { return l.listener.Addr() }

// Close closes the listener and every connection, and waits for each call of serve to return.
func (l *Loop) Close() error {
	err := l.listener.Close()
	l.stop()
	l.running.Wait()
	return err
}
