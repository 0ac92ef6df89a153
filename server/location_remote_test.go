package server_test

import (
	"errors"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/clustered"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/server"
)

func TestDispatcherLocatesUsersOnAnyNode(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := clustered.Start(t, clustered.Setup{})
		s := &trio{T: t, servers: []*server.Server{c.A.Server, c.B.Server, c.C.Server}}
		dispatcher, near, far := c.A.Radio(clustered.Alice), c.A.Radio(clustered.Bob), c.B.Radio(clustered.Carol)
		time.Sleep(time.Second)
		for i, radio := range []*client.Client{near, far} {
			s.ok(radio.SetPosition(location.Point{Latitude: 48 + float64(i), Longitude: 2}, nil))
			report, err := dispatcher.Locate(t.Context(), radio.User())
			s.ok(err)
			if at := report.Location.Position; report.User != radio.User() || at == nil || math.Abs(at.Latitude-48-float64(i)) > 1e-4 {
				t.Errorf("%s reports %+v at %+v", radio.User(), report, at)
			}
		}
		refused := func(user string, status int) {
			t.Helper()
			_, err := dispatcher.Locate(t.Context(), user)
			if e, ok := errors.AsType[*client.HTTPError](err); !ok || e.Status != status {
				t.Errorf("locating %s: %v, want status %d", user, err, status)
			}
		}
		refused("sip:nobody@mcptt.example", 404)
		s.change(dispatcher, func(u *server.User) { u.Rights.LocateUsers = false })
		refused(near.User(), 403)
	})
}
