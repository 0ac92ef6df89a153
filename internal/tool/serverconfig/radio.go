package serverconfig

import (
	"math"
	"net/netip"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mbms"
)

func (p *parser) location(n *yaml.Node) {
	cfg := &p.file.Server.Location
	var every, inEmergency time.Duration
	var metres uint32
	p.Fields(n, []field{
		{"report_every", p.DurationIn(&every, time.Second, 7*yamlfile.Day)},
		{"report_after_metres", yamlfile.Number(p.Parser, &metres, 1, 1_000_000)},
		{"emergency_report_every", p.DurationIn(&inEmergency, time.Second, 7*yamlfile.Day)},
		{"alert_areas", yamlfile.List(p.Parser, &cfg.AlertAreas, p.area)},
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
		p.Fields(n, []field{{"lat", p.degrees(&at.Latitude, 90)}, {"lon", p.degrees(&at.Longitude, 180)}}, "lat", "lon")
	}
}

func (p *parser) area(a *location.Area) reader {
	return func(n *yaml.Node) {
		var circle location.Arc
		ok := p.Fields(n, []field{
			{"polygon", yamlfile.List(p.Parser, &a.Polygon, p.point)},
			{"center", p.Checked(p.point(&circle.Center), func(*yaml.Node) { a.Arc = &circle })},
			{"radius_metres", yamlfile.Number(p.Parser, &circle.Radius, 1, 1_000_000)},
		})
		isPolygon := len(a.Polygon) >= 3 && a.Arc == nil && circle.Radius == 0
		isCircle := a.Polygon == nil && a.Arc != nil && circle.Radius > 0
		if ok && !isPolygon && !isCircle {
			p.Fail(n, "%s: give either a polygon of 3 corners or more, or center and radius_metres", p.Key)
		}
	}
}

const maxBearers = 1000

func (p *parser) mbms() reader {
	cfg := &p.file.Server.MBMS
	return p.Section([]field{
		{"bearers", p.bearers},
		{"min_listeners", p.Count(&cfg.MinListeners)},
		{"listen_wait", p.DurationIn(&cfg.ListenWait, time.Millisecond, time.Second)},
		{"speech_first", p.Flag(&cfg.SpeechFirst)},
		{"protected", p.Unless(&cfg.Unprotected)},
		{"interface", p.Text(&cfg.Interface)},
		{"ttl", yamlfile.Number(p.Parser, &cfg.TTL, 1, 255)},
	})
}

// bearers has a scheduler judge each one, as the server's will.
func (p *parser) bearers(n *yaml.Node) {
	if len(n.Content) > maxBearers {
		p.Fail(n, "there are more than %d bearers", maxBearers)
		return
	}
	scheduler, err := mbms.NewScheduler(mbms.SchedulerConfig{})
	if err != nil {
		p.Fail(n, "%v", err)
		return
	}
	yamlfile.List(p.Parser, &p.file.Server.MBMS.Bearers, func(b *mbms.Bearer) reader {
		return p.Checked(p.bearer(b), func(n *yaml.Node) {
			if _, err := scheduler.Handle(time.Time{}, mbms.AddBearer{Bearer: *b}); err != nil {
				p.Fail(n, "%v", err)
			}
		})
	})(n)
}

func (p *parser) bearer(b *mbms.Bearer) reader {
	return func(n *yaml.Node) {
		p.Fields(n, []field{
			{"tmgi", yamlfile.Scalar(p.Parser, &b.TMGI, "6 or 12 hexadecimal digits", func(s string) (mbms.TMGI, bool) {
				tmgi, err := mbms.ParseTMGI(s)
				return tmgi, err == nil
			})},
			{"address", yamlfile.Scalar(p.Parser, &b.Control, "a multicast address and a port, such as 239.1.2.3:9000",
				func(s string) (netip.AddrPort, bool) {
					addr, err := netip.ParseAddrPort(s)
					return addr, err == nil && addr.Addr().IsMulticast()
				})},
			{"capacity", yamlfile.Number(p.Parser, &b.Capacity, 1, 1000)},
			{"service_areas", yamlfile.List(p.Parser, &b.ServiceAreas, func(a *mbms.ServiceArea) reader {
				return yamlfile.Number(p.Parser, a, 0, math.MaxUint16)
			})},
			{"qci", yamlfile.Number(p.Parser, &b.QCI, 1, 255)},
			{"frequency", yamlfile.Number(p.Parser, &b.Frequency, 1, 3279165)},
			{"report_suspension", p.Flag(&b.ReportSuspension)},
			{"notifications", p.Flag(&b.Notifications)},
			{"mbs", yamlfile.Scalar(p.Parser, &b.Mode, "broadcast or multicast", func(s string) (mbms.Mode, bool) {
				mode := mbms.Mode(s)
				return mode, mode == mbms.BroadcastMode || mode == mbms.MulticastMode
			})},
			{"frequency_area", yamlfile.Number(p.Parser, &b.FrequencyArea, 0, 1<<24-1)},
			{"dnn", p.Text(&b.DNN)},
			{"slice", p.Text(&b.Slice)},
		}, "tmgi", "address")
	}
}
