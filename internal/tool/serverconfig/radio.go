package serverconfig

import (
	"math"
	"net/netip"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mbms"
)

func (p *parser) location(n *yaml.Node) {
	cfg := &p.file.Server.Location
	var every, inEmergency time.Duration
	var metres uint32
	p.fields(n, []field{
		{"report_every", p.durationIn(&every, time.Second, 7*day)},
		{"report_after_metres", number(p, &metres, 1, 1_000_000)},
		{"emergency_report_every", p.durationIn(&inEmergency, time.Second, 7*day)},
		{"alert_areas", list(p, &cfg.AlertAreas, p.area)},
	})
	if every == 0 && metres == 0 && inEmergency == 0 {
		return
	}
	content := &location.Content{Position: true, Cell: true, NRCell: true}
	c := &location.Configuration{Scope: location.Full, NonEmergency: content, Emergency: content}
	if every > 0 {
		c.Triggers.Periodic = &location.Period{ID: "period", Every: every}
	}
	if metres > 0 {
		c.Triggers.Travelled = &location.Distance{ID: "distance", Metres: metres}
	}
	if inEmergency > 0 {
		c.EmergencyTriggers = &location.Triggers{Periodic: &location.Period{ID: "emergency", Every: inEmergency}}
	}
	cfg.Configuration = c
}

func (p *parser) point(at *location.Point) reader {
	return func(n *yaml.Node) {
		p.fields(n, []field{{"lat", p.degrees(&at.Latitude, 90)}, {"lon", p.degrees(&at.Longitude, 180)}}, "lat", "lon")
	}
}

func (p *parser) area(a *location.Area) reader {
	return func(n *yaml.Node) {
		var circle location.Arc
		ok := p.fields(n, []field{
			{"polygon", list(p, &a.Polygon, p.point)},
			{"center", p.checked(p.point(&circle.Center), func(*yaml.Node) { a.Arc = &circle })},
			{"radius_metres", number(p, &circle.Radius, 1, 1_000_000)},
		})
		isPolygon := len(a.Polygon) >= 3 && a.Arc == nil && circle.Radius == 0
		isCircle := a.Polygon == nil && a.Arc != nil && circle.Radius > 0
		if ok && !isPolygon && !isCircle {
			p.fail(n, "%s: give either a polygon of 3 corners or more, or center and radius_metres", p.Key)
		}
	}
}

const maxBearers = 1000

func (p *parser) mbms() reader {
	cfg := &p.file.Server.MBMS
	return p.section([]field{
		{"bearers", p.bearers},
		{"min_listeners", p.count(&cfg.MinListeners)},
		{"listen_wait", p.durationIn(&cfg.ListenWait, time.Millisecond, time.Second)},
		{"speech_first", p.flag(&cfg.SpeechFirst)},
		{"protected", p.unless(&cfg.Unprotected)},
		{"interface", p.text(&cfg.Interface)},
		{"ttl", number(p, &cfg.TTL, 1, 255)},
	})
}

// bearers has a scheduler judge each one, as the server's will.
func (p *parser) bearers(n *yaml.Node) {
	if len(n.Content) > maxBearers {
		p.fail(n, "there are more than %d bearers", maxBearers)
		return
	}
	scheduler, err := mbms.NewScheduler(mbms.SchedulerConfig{})
	if err != nil {
		p.fail(n, "%v", err)
		return
	}
	list(p, &p.file.Server.MBMS.Bearers, func(b *mbms.Bearer) reader {
		return p.checked(p.bearer(b), func(n *yaml.Node) {
			if _, err := scheduler.Handle(time.Time{}, mbms.AddBearer{Bearer: *b}); err != nil {
				p.fail(n, "%v", err)
			}
		})
	})(n)
}

func (p *parser) bearer(b *mbms.Bearer) reader {
	return func(n *yaml.Node) {
		p.fields(n, []field{
			{"tmgi", scalar(p, &b.TMGI, "6 or 12 hexadecimal digits", func(s string) (mbms.TMGI, bool) {
				tmgi, err := mbms.ParseTMGI(s)
				return tmgi, err == nil
			})},
			{"address", scalar(p, &b.Control, "a multicast address and a port, such as 239.1.2.3:9000", func(s string) (netip.AddrPort, bool) {
				addr, err := netip.ParseAddrPort(s)
				return addr, err == nil && addr.Addr().IsMulticast()
			})},
			{"capacity", number(p, &b.Capacity, 1, 1000)},
			{"service_areas", list(p, &b.ServiceAreas, func(a *mbms.ServiceArea) reader { return number(p, a, 0, math.MaxUint16) })},
			{"qci", number(p, &b.QCI, 1, 255)},
			{"frequency", number(p, &b.Frequency, 1, 262143)},
			{"report_suspension", p.flag(&b.ReportSuspension)},
		}, "tmgi", "address")
	}
}
