package affiliation_test

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/location"
)

// The yard is the eastern half of a circle of 1 km, across the date line.
var (
	inYard   = affiliation.Move{Position: location.Point{Latitude: -17, Longitude: -179.998}}
	westward = affiliation.Move{Position: location.Point{Latitude: -17, Longitude: 179.995}}
)

func yard() []config.Area {
	return []config.Area{{Arc: &config.Arc{Center: config.Point{Latitude: -17, Longitude: 179.999}, Radius: 1000, IncludedAngle: 89}}}
}

// yardProfile has the alias follow the yard, and the group follow the alias.
func yardProfile() affiliation.Configure {
	return affiliation.Configure{Profile: &config.UserProfile{
		FunctionalAliases: []config.AliasEntry{{
			Entry: config.Entry{URI: "a:shunter"}, Locked: new(true),
			Activate: &config.LocationCriteria{Enter: yard()}, Deactivate: &config.LocationCriteria{Exit: yard()},
		}},
		Groups: []config.GroupEntry{{
			Entry: config.Entry{URI: "g:yard"}, Locked: new(true),
			Affiliate: []config.AffiliationRule{{Aliases: []config.Entry{{URI: "a:shunter"}}}},
		}},
	}}
}

func TestRulesChainAndLock(t *testing.T) {
	r := newRig(t, affiliation.Config{ManualWatch: true})
	r.do(yardProfile())
	r.do(westward)
	r.do(inYard, "PUBLISH a:shunter")
	r.answer(408)
	r.wait(time.Second, "PUBLISH a:shunter")
	r.answer(200, "PUBLISH g:yard")
	r.answer(200)
	r.do(inYard)
	r.do(yardProfile())
	r.do(leave("g:yard"), "refused: a rule of the user profile holds it: g:yard")
	r.do(affiliation.Deactivate{Aliases: []string{"a:shunter"}}, "refused: a rule of the user profile holds it: a:shunter")
	r.do(westward, "PUBLISH expires")
	r.answer(200)
	r.do(leave("g:yard"), "PUBLISH expires")
}

func TestARuleNeedsPlaceAndMotion(t *testing.T) {
	area := yard()
	area[0].MinSpeed, area[0].MaxSpeed, area[0].MinHeading, area[0].MaxHeading = new(uint16(20)), new(uint16(80)), new(uint16(350)), new(uint16(10))
	r := newRig(t, affiliation.Config{ManualWatch: true})
	r.do(affiliation.Configure{Profile: &config.UserProfile{Groups: []config.GroupEntry{
		{Entry: config.Entry{URI: "g:north"}, Affiliate: []config.AffiliationRule{{Locations: []config.LocationCriteria{{Enter: area}}}}},
		{Entry: config.Entry{URI: "g:never"}, Affiliate: []config.AffiliationRule{
			{}, {Locations: []config.LocationCriteria{{Enter: yard()}}, Aliases: []config.Entry{{URI: "a:other"}}},
		}},
	}}})
	north := &location.Velocity{Speed: 50, Bearing: 5}
	r.do(affiliation.Move{Position: westward.Position, Velocity: north})
	for _, v := range []*location.Velocity{nil, {Speed: 19}, {Speed: 81}, {Speed: 50, Bearing: 180}} {
		r.do(affiliation.Move{Position: inYard.Position, Velocity: v})
	}
	r.do(affiliation.Move{Position: inYard.Position, Velocity: north}, "PUBLISH g:north")
	r.answer(200)

	// The user may undo it, and the rule does not insist.
	r.do(leave("g:north"), "PUBLISH expires")
	r.answer(200, "done")
	r.do(affiliation.Move{Position: inYard.Position, Velocity: north})
}
