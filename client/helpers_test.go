package client_test

import (
	"errors"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/media"
)

const (
	alice, bob, carol = "sip:alice@example.org", "sip:bob@example.org", "sip:carol@example.org"
	fire, police      = "sip:fire@example.org", "sip:police@example.org"

	patience = 20 * time.Second
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func refusedWith(err error, status int, warning callsetup.WarningCode) bool {
	var refusal *callsetup.Refusal
	return errors.As(err, &refusal) && refusal.Status == status && refusal.Warning.Code == warning
}

// frame returns speech that can be told from other speech.
func frame(mark byte) media.Frame {
	f := media.Frame{Type: media.Mode12650, Data: make([]byte, media.Mode12650.Size())}
	f.Data[0] = mark
	return f
}

// next skips to the client's next event of a type, which may also be one of floor's outputs.
func next[T any](t *testing.T, c *client.Client) T {
	t.Helper()
	for timeout := time.After(patience); ; {
		select {
		case ev := <-c.Events():
			var what floor.Output
			if changed, ok := ev.(client.FloorChanged); ok {
				what = changed.What
			}
			if found, ok := ev.(T); ok {
				return found
			} else if found, ok := what.(T); ok {
				return found
			}
		case <-timeout:
			t.Fatalf("%s got no %T", c.User(), *new(T))
		}
	}
}

func hear(t *testing.T, k *client.Call) client.Audio {
	t.Helper()
	select {
	case audio := <-k.Audio():
		return audio
	case <-time.After(patience):
		t.Fatal("no speech came")
		return client.Audio{}
	}
}
