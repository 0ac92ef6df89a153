package registrar_test

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/registrar"
)

// forTenMinutes marks a token that expires so long after a bench has started.
const forTenMinutes = " for ten minutes"

// A token that comes by PUBLISH does not shorten the registration, so only the binding's own timer can end the service.
func TestAClientIsReleasedAMinuteAfterItsToken(t *testing.T) {
	renewal := func(login string) registrar.Event {
		return registrar.LoginRenewed{User: alice, Login: registrar.Login{ID: login, Expires: time.Unix(1e9+1200, 0)}}
	}
	for name, c := range map[string]struct {
		then  registrar.Event
		lasts time.Duration
	}{
		"left alone":            {registrar.Tick{}, 11 * time.Minute},
		"its login is renewed":  {renewal("login"), 21 * time.Minute},
		"another one's renewed": {renewal("other"), 11 * time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, registrar.Config{})
			b.want(register(1, alice, token(alice, "a")), "200, up a mcptt")
			b.want(publish(1, alice, token(alice+forTenMinutes, "a"), manual), "200, settings a mcptt")
			b.want(c.then, "")
			if got := b.wait(c.lasts-time.Second) + "|" + b.wait(time.Second); got != "|down a mcptt" {
				t.Error(got)
			}
			b.want(publish(1, alice, manual), "404/141")
		})
	}
}

func TestASubscriberOutlastsItsToken(t *testing.T) {
	b := newBench(t, registrar.Config{})
	b.want(register(1, radio, b.challenged(1, radio)), "200")
	b.want(publish(1, radio, token(alice+forTenMinutes, "a"), manual), "200, up a mcptt, settings a mcptt")
	if got := b.wait(30 * time.Minute); got != "" {
		t.Error(got)
	}
}
