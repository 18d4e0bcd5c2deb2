// Package wire is a generator and sink for a device on real or virtual links, with RFC 2544's search.
// It sends only on the ports that it is given.
package wire

import (
	"errors"
	"sync"

	"github.com/bmx-switch/bmx/internal/packet"
)

// Links is ports that one goroutine drives with no switch behind them.
type Links struct {
	// Mutex is held around each round of calls on the endpoints, so that a port can wait for its end.
	sync.Mutex
	Cache     *packet.Cache
	Endpoints []packet.Endpoint
	ports     []packet.Port
}

// Attach starts the ports on a pool of their own. It owns them, also if it fails.
func Attach(ports ...packet.Port) (*Links, error) {
	l := &Links{ports: ports}
	config := packet.Config{Small: 4 * packet.CacheSize, Large: 2 * packet.CacheSize}
	for _, p := range ports {
		config.Small += p.Info().Frames
		config.WithinPages = config.WithinPages || p.Info().ZeroCopy
	}
	pool, err := packet.NewPool(config)
	if err != nil {
		return nil, errors.Join(err, l.Close())
	}
	l.Cache = pool.NewCache()
	for _, p := range ports {
		endpoints, err := p.Attach(packet.Attachment{
			Pool: pool, Workers: 1, Wake: func(int) {}, LinkChanged: func(bool) {},
			Synchronize: func() {
				l.Lock()
				defer l.Unlock()
			},
		})
		if err != nil {
			return nil, errors.Join(err, l.Close())
		}
		l.Endpoints = append(l.Endpoints, endpoints[0])
	}
	return l, nil
}

// Close closes the ports and frees the pool.
func (l *Links) Close() (err error) {
	for _, p := range l.ports {
		err = errors.Join(err, p.Close())
	}
	if l.Cache != nil {
		err = errors.Join(err, l.Cache.Pool().Close())
	}
	return err
}

// Mode says how the first port moves packets.
func (l *Links) Mode() string { return l.ports[0].Info().Mode }
