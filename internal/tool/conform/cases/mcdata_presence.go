package cases

import (
	"strconv"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

func init() {
	mcdataSuite.add("5.3", 13, "Affiliation, remote change, de-affiliation", dataAffiliation)
	mcdataSuite.add("5.5", 3, "Service settings", dataSettings)
}

const dataPresenceNamespace = "urn:3gpp:ns:mcdataPresInfo:1.0"

// A dataWatch is a subscription to the affiliations of one client's user.
type dataWatch struct {
	*dataSubscription
	of *dataUE
}

// watch filters by client if the user is the subscriber's own.
func (u *dataUE) watch(of *dataUE) dataWatch {
	parts := []sim.Part{of.about()}
	if of == u {
		parts = append(parts, sim.XML(sim.FilterType, "",
			sim.El("ns-bindings", sim.El(`ns-binding prefix="pidf" urn="urn:ietf:params:xml:ns:pidf"`),
				sim.El(`ns-binding prefix="mcdataPI10"`+sim.Attr("urn", dataPresenceNamespace))),
			sim.El(`filter id="123"`, sim.El("what", sim.El("include", `//pidf:presence/pidf:tuple[@id="`+u.clientID+`"]`)))))
	}
	return dataWatch{u.subscription(u.dialog(), "presence", sim.PIDFType, parts...), of}
}

// shows checks the status of group A in a PIDF document. An empty one means that it is absent.
func (w dataWatch) shows(presence sim.Node, status string) sim.Node {
	presence.Is("@entity", w.of.user).Is("tuple/@id", w.of.clientID)
	if status == "" {
		return presence.Lacks("tuple/status/affiliation")
	}
	presence.At("tuple/status/affiliation").In(dataPresenceNamespace).Is("@group", w.u.site.Group).Is("@status", status)
	return presence
}

// A dataChange is a PUBLISH that has been accepted.
type dataChange struct {
	join    bool
	id      string
	expires time.Time
}

// publish is steps 1 and 2 of table A.2.12.3-1.
func (u *dataUE) publish(of *dataUE, join bool) dataChange {
	r := u.iut
	c, expires, status := dataChange{join: join, id: r.Unique()}, "0", ""
	if join {
		expires, status = dataForever, sim.El("status", sim.El("pi:affiliation"+sim.Attr("group", u.site.Group)))
	}
	presence := sim.XML(sim.PIDFType, sim.Attr("xmlns:pi", dataPresenceNamespace)+sim.Attr("entity", of.user),
		sim.El("tuple"+sim.Attr("id", of.clientID), status), sim.El("pi:p-id", c.id))
	ok := u.dialog().Request("PUBLISH", dataPreferred, "Event: presence", "Expires: "+expires).Send(of.about(), presence).Expect(200)
	dataGranted(r.Run, ok, expires)
	if join {
		ok.Has("SIP-ETag")
	}
	seconds, err := strconv.ParseInt(ok.Header("Expires"), 10, 64)
	r.Must(err)
	c.expires = time.Now().Add(time.Duration(seconds) * time.Second)
	return c
}

// follows is steps 3 to 6: the progress of a change, and then its result.
func (w dataWatch) follows(c dataChange) {
	r := w.u.iut
	if !c.join {
		w.shows(w.notified().XML(sim.PIDFType), "deaffiliating").Is("p-id", c.id)
		w.shows(w.notified().XML(sim.PIDFType), "")
		return
	}
	for _, status := range []string{"affiliating", "affiliated"} {
		presence := w.shows(w.notified().XML(sim.PIDFType), status).Is("p-id", c.id)
		expires, err := time.Parse(time.RFC3339, presence.Get("tuple/status/affiliation/@expires"))
		margin := time.Second
		if !r.Simulated() {
			margin = time.Minute // two clocks
		}
		r.Check(err == nil && expires.Sub(c.expires).Abs() <= margin, "the affiliation expires at %v, not %v", expires, c.expires)
	}
}

// suggest is tables A.2.8.3-1 and A.2.9.3-1 for a command. The server passes on the
// recipient's response, so the first table's ends after the second.
func (u *dataUE) suggest(to *dataUE, command, opposite string, accepted, relayed func()) {
	relayed()
	sent := u.dialog().Request("MESSAGE", dataPreferred, dataAccept).
		Send(to.about(), sim.XML(sim.DataCommandType, "", sim.El(command, sim.El("group", u.site.Group))))
	got := to.Expect("MESSAGE").Has("To: <"+to.publicID+">", dataAsserted, dataAccept).Bodies(sim.DataInfoType, sim.DataCommandType)
	got.XML(sim.DataInfoType).At("mcdata-Params").Is("mcdata-request-uri/mcdataURI", to.user).Lacks("mcdata-calling-user-id")
	got.XML(sim.DataCommandType).Is(command+"/group", u.site.Group).Lacks(opposite)
	got.Reply(200).Send()
	accepted()
	sent.Expect(200)
}

func dataAffiliation(r *sim.Run) {
	a, b := startDataIUT(r)
	ownA, ownB, remote := a.ready().watch(a), b.ready().watch(b), a.watch(b)
	step := func(number string, purposes ...int) func() { return func() { r.Step(number, purposes...) } }

	r.Step("1", 1)
	ownA.shows(ownA.open(), "affiliated")
	r.Step("2", 2)
	ownA.follows(a.publish(a, false))
	r.Step("3", 3)
	ownA.follows(a.publish(a, true))
	r.Step("4", 1)
	ownB.shows(ownB.open(), "affiliated")
	r.Step("5", 4)
	ownB.follows(b.publish(b, false))
	r.Step("6", 5)
	remote.shows(remote.open(), "")

	r.Step("7", 6)
	change := a.publish(b, true)
	remote.follows(change)
	r.Step("8", 6)
	ownB.follows(change)
	r.Step("9", 7)
	change = a.publish(b, false)
	remote.follows(change)
	r.Step("10", 7)
	ownB.follows(change)

	a.suggest(b, "affiliate", "de-affiliate", step("11", 8), step("12", 9))
	r.Step("13", 10)
	change = b.publish(b, true)
	ownB.follows(change)
	r.Step("14", 10)
	remote.follows(change)

	// The table credits step 16 to purpose 11, and no step to 12, which describes it.
	a.suggest(b, "de-affiliate", "affiliate", step("15", 11), step("16", 11, 12))
	r.Step("17", 4)
	change = b.publish(b, false)
	ownB.follows(change)
	r.Step("18", 4)
	remote.follows(change)

	r.Step("19", 13)
	remote.shows(remote.end(), "")
}

func dataSettings(r *sim.Run) {
	u, _ := startDataIUT(r)
	s := u.ready().subscription(u.dialog(), "poc-settings", sim.SettingsType, u.about())
	check := func(settings sim.Node) {
		settings.At("entity").Is("@id", u.clientID).At("selected-user-profile-index").
			In("urn:3gpp:mcsSettings:1.0").Is("user-profile-index", dataProfileIndex)
	}
	r.Step("1", 1)
	check(s.open())
	r.Step("2", 2)
	check(s.open())
	r.Step("3", 3)
	s.end()
}
