package server_test

import (
	"bufio"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/server"
)

func TestRegistrationsThatWaitTooLongAreRefusedInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// Each worker starts 15 checks in the first 28 s, and is given 20.
		workers := max(1, runtime.GOMAXPROCS(0)-1)
		var checkTime atomic.Int64
		host := new(memnet.Network).Host("127.0.0.1")
		cfg := server.Config{ListenPacket: host.ListenPacket, Listen: host.Listen, Dial: host.Dial}
		cfg.Identity.Keyring = func() (*mikey.Keyring, error) {
			time.Sleep(time.Duration(checkTime.Load()))
			return &mikey.Keyring{}, nil
		}
		for i := range 20 * workers {
			cfg.Users = append(cfg.Users, server.User{ID: throngUser(i)})
		}
		must := (&throng{TB: t}).must
		s, err := server.Start(t.Context(), cfg)
		must(err)
		defer s.Close()
		conn, err := host.Dial(t.Context(), "tcp", s.SIPAddr().String())
		must(err)
		defer conn.Close()
		checkTime.Store(int64(2 * time.Second))
		for _, u := range cfg.Users {
			req, err := registerRequest(s, nil, u.ID)
			must(err)
			_, err = conn.Write(req)
			must(err)
		}
		responses, refused := bufio.NewScanner(conn), 0
		for answered := 0; answered < len(cfg.Users) && responses.Scan(); {
			if line := responses.Text(); strings.HasPrefix(line, "Content-Length") {
				answered++
			} else if line == "Retry-After: 5" {
				refused++
			}
		}
		if clients := s.Stats().Clients; clients != 15*workers || refused != 5*workers {
			t.Errorf("%d workers let %d in, and told %d to come back", workers, clients, refused)
		}
	})
}
