package affiliation_test

import (
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/location"
)

var farAway = affiliation.Move{Position: location.Point{Latitude: 50, Longitude: 8}}

// fenced may be joined in the yard, and kept on either side of its centre.
func fenced() affiliation.ConfigureGroups {
	arc := *yard()[0].Arc
	circle := arc
	circle.IncludedAngle = 179
	return affiliation.ConfigureGroups{Groups: []*config.Group{
		{URI: "g:free"}, {URI: "g:yard", PermittedArea: &config.Areas{Arcs: []config.Arc{arc}}, MandatoryArea: &config.Areas{Arcs: []config.Arc{circle}}},
	}}
}

// TS 24.379 9.2.1.7.3.
func TestAGroupIsJoinedInItsPermittedAreaAndLeftOutsideItsMandatoryOne(t *testing.T) {
	r := watching(t, "g:free")
	r.do(fenced())
	r.do(westward)
	r.do(join("g:yard"), "refused: the client is outside the group's area: g:yard")
	r.do(inYard)
	r.do(join("g:yard"), "PUBLISH g:free g:yard")
	r.answer(200)
	r.notify(0, "g:free g:yard #", "done")
	r.do(westward)
	r.do(join("g:yard"), "done")
	r.do(farAway, "PUBLISH g:free")
	r.answer(200)
	r.notify(0, "g:free #")

	// Nor does it keep the group when another gives it, or insist when the server refuses.
	r.notify(0, "g:free g:yard", "PUBLISH g:free")
	r.answer(200)
	r.notify(0, "g:free g:yard #", "Failed")
	r.do(farAway)
	r.do(fenced())
}

// TS 24.379 9.2.1.7.3.
func TestAGroupIsNotJoinedOutsideItsMandatoryArea(t *testing.T) {
	r, groups := watching(t, ""), fenced()
	groups.Groups[1].PermittedArea = nil
	r.do(groups)
	r.do(farAway)
	r.do(join("g:yard"), "refused: the client is outside the group's area: g:yard")
}

func TestARuleWaitsForThePermittedArea(t *testing.T) {
	r := watching(t, "")
	circle := fenced().Groups[1].MandatoryArea.Arcs[0]
	r.do(fenced())
	r.do(affiliation.Configure{Profile: &config.UserProfile{Groups: []config.GroupEntry{{
		Entry: config.Entry{URI: "g:yard"}, Affiliate: []config.AffiliationRule{{Locations: []config.LocationCriteria{{Enter: []config.Area{{Arc: &circle}}}}}},
	}}}})
	r.do(westward)
	r.do(inYard, "PUBLISH g:yard")
}

func TestAClientWithNoPositionIsNotFenced(t *testing.T) {
	r := watching(t, "")
	r.do(fenced())
	r.do(join("g:yard"), "PUBLISH g:yard")
}

// TS 24.379 9A.3.1.2: the one tuple may name another client of the user.
func TestAnAliasOfTheUserIsEveryClients(t *testing.T) {
	r := newRig(t, affiliation.Config{})
	r.do(affiliation.Activate{Result: 1000, Aliases: []string{"a:y"}}, "SUBSCRIBE")
	r.answer(200)
	notify := r.notification(0, "active", "").(affiliation.ReceiveNotify)
	notify.Request.Body[0].Data = []byte(`<presence entity="s:ann"><tuple id="c:2"><status><functionalAlias functionalAliasID="a:x"/></status></tuple></presence>`)
	r.do(notify, "PUBLISH a:x a:y")
}
