package self

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/server"
)

// An operation is one request to a server that runs.
type operation func(context.Context, *server.Server, line.Values) (line.Values, error)

func operations() map[line.Word]operation {
	return map[line.Word]operation{
		line.ServerConfigureLocation.Word: configureUsersLocation,
		line.ServerAddBearer.Word:         activateBearer,
		line.ServerClients.Word: func(_ context.Context, s *server.Server, v line.Values) (line.Values, error) {
			return line.With("clients", line.List(s.Clients(v["user"]))), nil
		},
		line.ServerLocate.Word: func(ctx context.Context, s *server.Server, v line.Values) (line.Values, error) {
			seen, err := s.Locate(ctx, v["user"])
			return sightingValues(seen), err
		},
		line.ServerLastLocation.Word: func(_ context.Context, s *server.Server, v line.Values) (line.Values, error) {
			seen := s.Locations(v["user"])
			if len(seen) != 1 {
				return nil, fmt.Errorf("%d clients of the user have reported", len(seen))
			}
			return sightingValues(seen[0]), nil
		},
		line.ServerRemoveBearer.Word: func(_ context.Context, s *server.Server, v line.Values) (line.Values, error) {
			tmgi, err := mbms.ParseTMGI(v["tmgi"])
			if err != nil {
				return nil, err
			}
			return nil, s.RemoveBearer(tmgi)
		},
		line.ServerUnicast.Word: func(_ context.Context, s *server.Server, v line.Values) (line.Values, error) {
			return nil, s.SetMulticast(v["session"], false)
		},
		line.ServerReleaseSessions.Word: func(_ context.Context, s *server.Server, v line.Values) (line.Values, error) {
			return nil, s.ReleaseSessions(v["user"])
		},
		line.ServerRenewCSK.Word: func(ctx context.Context, s *server.Server, v line.Values) (line.Values, error) {
			return nil, s.RenewCSK(ctx, v["user"])
		},
	}
}

func configureUsersLocation(ctx context.Context, s *server.Server, v line.Values) (line.Values, error) {
	numbers := &wholeNumbers{Values: v}
	content := func(interval string) *location.Content {
		return &location.Content{Cell: true, Neighbours: true, Position: true, MinInterval: numbers.seconds(interval)}
	}
	c := location.Configuration{NonEmergency: content("interval"), Emergency: content("emergency_interval")}
	if id := v["cell_trigger"]; id != "" {
		c.Triggers.AnyCell = &location.Trigger{ID: id}
	}
	if id := v["periodic_trigger"]; id != "" {
		c.Triggers.Periodic = &location.Period{ID: id, Every: numbers.seconds("period")}
	}
	if numbers.err != nil {
		return nil, numbers.err
	}
	return nil, s.ConfigureLocation(ctx, v["user"], c)
}

func sightingValues(seen location.Sighting) line.Values {
	digits := func(c location.ECGI) string { return fmt.Sprintf("%03d%03d%028b", c.PLMN.MCC, c.PLMN.MNC, c.Cell) }
	l := seen.Report.Location
	var neighbours []string
	for _, cell := range l.Neighbours {
		neighbours = append(neighbours, digits(cell))
	}
	v := line.With("user", seen.Client.User, "triggers", line.List(seen.Report.Triggers), "neighbours", line.List(neighbours))
	if l.Cell != nil {
		v["cell"] = digits(*l.Cell)
	}
	if l.Position != nil {
		v["latitude"], v["longitude"] = fmt.Sprintf("%.4f", l.Position.Latitude), fmt.Sprintf("%.4f", l.Position.Longitude)
	}
	return v
}

func activateBearer(_ context.Context, s *server.Server, v line.Values) (line.Values, error) {
	tmgi, err := mbms.ParseTMGI(v["tmgi"])
	if err != nil {
		return nil, err
	}
	address, err := netip.ParseAddrPort(v["address"])
	if err != nil {
		return nil, err
	}
	return nil, s.AddBearer(mbms.Bearer{TMGI: tmgi, Control: address})
}
