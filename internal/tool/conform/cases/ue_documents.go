package cases

import (
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/mikey"
)

const (
	ssCMSPSI  = "sip:cms@mcptt.example.org"
	ssGMSPSI  = "sip:gms@mcptt.example.org"
	xcapRoot  = "/xcap-root/"
	ssCMSRoot = "https://" + ssCMSHost + xcapRoot
	ssGMSRoot = "https://" + ssGMSHost + xcapRoot

	xcapProfile     = "org.3gpp.mcptt.user-profile/users/" + userA + "/mcptt-user-profile-0.xml"
	xcapService     = "org.3gpp.mcptt.service-config/global/service-config.xml"
	xcapGroups      = "org.openmobilealliance.groups/global/byGroupID/"
	xcapCreationXUI = "sip:groups@mcptt.example.org"
	xcapCreated     = xcapRoot + "org.openmobilealliance.groups/users/" + xcapCreationXUI + "/"

	xcapGroupType      = "application/vnd.oma.poc.groups+xml"
	xcapOperationType  = "application/vnd.3gpp.GMOP+xml"
	xcapListNamespace  = "urn:oma:xml:poc:list-service"
	xcapGroupNamespace = "urn:3gpp:ns:mcpttGroupInfo:1.0"
	xcapGMOPNamespace  = "urn:3gpp:ns:mcpttGMOP:1.0"
)

func xcapKeys(group string) string {
	return "org.3gpp.MCPTT-GKTP/global/byGroupID/" + group + "/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)"
}

// An ssDocument is one that the CMS or the GMS holds.
type ssDocument struct {
	host, path, mediaType, body string
	tag, previous               string
}

func (d *ssDocument) serve(x *ssExchange) {
	x.reply(200, d.body, "Content-Type", d.mediaType, "ETag", `"`+d.tag+`"`)
}

func (u *ue) documentAt(x *ssExchange) *ssDocument {
	return u.documents[strings.TrimPrefix(x.URL.Path, xcapRoot)]
}

func (u *ue) groups() []string {
	if u.onlyGroupA {
		return []string{groupA}
	}
	return []string{groupA, groupB}
}

func (u *ue) configPath() string { return "org.3gpp.mcptt.ue-config/users/" + userA + "/" + u.ClientID }

func (u *ue) publishDocuments() {
	add := func(host, path, mediaType, body string) {
		u.documents[path] = &ssDocument{host: host, path: path, mediaType: mediaType, body: body, tag: u.Unique()}
	}
	add(ssCMSHost, u.configPath(), "application/vnd.3gpp.mcptt-ue-config+xml", ssUEConfig())
	add(ssCMSHost, xcapProfile, "application/vnd.3gpp.mcptt-user-profile+xml", u.userProfile())
	add(ssCMSHost, xcapService, "application/vnd.3gpp.mcptt-service-config+xml", u.serviceConfig())
	for _, group := range u.groups() {
		add(ssGMSHost, xcapGroups+group, xcapGroupType, u.groupDocument(group, ""))
	}
}

func (u *ue) pathsAt(host string) (paths []string) {
	for _, path := range slices.Sorted(maps.Keys(u.documents)) {
		if u.documents[path].host == host {
			paths = append(paths, path)
		}
	}
	return paths
}

// documentExchanges are tables 5.3.2.6.1-1 and 5.3.2.7.1-1, up to the group keys.
func (u *ue) documentExchanges(starting *sim.Request) (sequences [][]sim.Exchange) {
	var keys []string
	for _, group := range u.groups() {
		keys = append(keys, xcapKeys(group))
	}
	for _, server := range []struct {
		step      string
		purpose   int
		psi, host string
		keys      []string
	}{{"18", 4, ssCMSPSI, ssCMSHost, nil}, {"19", 5, ssGMSPSI, ssGMSHost, keys}} {
		// The path of the UE configuration changes if the client presents an ID of its own.
		allowed := func() []string { return slices.Concat(u.pathsAt(server.host), server.keys) }
		needed := allowed
		if !u.Protected && !u.Simulated() { // a client that protects nothing has no use for keys
			needed = func() []string { return u.pathsAt(server.host) }
		}
		subscribing := u.sipExchange(server.step, []int{server.purpose}, "SUBSCRIBE", func(m *sim.Message) bool { return m.URI == server.psi },
			func(m *sim.Message) {
				u.checkDocumentSubscription(m, allowed())
				paths := u.acceptDocumentSubscription(m)
				if server.host == ssGMSHost && slices.Contains(paths, xcapGroups+groupA) {
					starting.Pending("the client has its groups")
				}
				u.announceDocuments(slices.DeleteFunc(paths, func(path string) bool { return u.documents[path] == nil }))
			})
		// It may ask for all in one subscription, or in several.
		subscribing.Again = func() bool {
			return slices.ContainsFunc(needed(), func(path string) bool { return u.subscriptions[path].Dialog == nil })
		}
		subscribing.What = func() string { return fmt.Sprintf("SUBSCRIBE to %s for %q", server.psi, needed()) }
		sequences = append(sequences, []sim.Exchange{subscribing})
		for _, path := range u.pathsAt(server.host) {
			d := u.documents[path]
			fetching := func() sim.Exchange {
				return u.web.exchange(server.step, server.purpose, "GET", server.host, xcapRoot+d.path, u.serveDocument)
			}
			sequences = append(sequences, []sim.Exchange{sim.Late(fetching)})
		}
	}
	return sequences
}

func (u *ue) checkDocumentSubscription(m *sim.Message, allowed []string) {
	defer u.Under("TS 24.484 6.3.13.2, TS 24.481 6.3.13.2")()
	_, uploads := m.Find(sim.MIKEYType)
	sim.Equal(u.Run, "whether the SUBSCRIBE uploads a CSK", uploads, u.Protected)
	if uploads {
		sim.Equal(u.Run, "the CSK", u.Open(m.Part(sim.MIKEYType).Data, mikey.CSK, userA, m.URI).ID, u.csk.ID)
	}
	m.Unprotect(u.ss.XMLKey).Has("From: <"+u.PublicID+">", "Event: xcap-diff", "Accept: "+sim.XCAPDiffType, "Expires: "+presenceForever,
		sim.PreferredService, "Contact: ;"+sim.ICSITag)
	m.Info().Is("mcptt-access-token/mcpttString", ssAccessToken)
	asked := m.XML(sim.ListsType).All("list/entry/@uri")
	if u.Simulated() {
		m.Lacks("To: ;tag")
		sim.Equal(u.Run, "the number of entries", len(asked), len(allowed))
	}
	for _, path := range asked {
		u.Want(slices.Contains(allowed, path), fmt.Sprintf("entries among %q", allowed), path)
	}
}

// acceptDocumentSubscription returns the paths that it names.
func (u *ue) acceptDocumentSubscription(m *sim.Message) (paths []string) {
	if _, lists := m.Find(sim.ListsType); lists {
		paths = m.XML(sim.ListsType).All("list/entry/@uri")
	}
	s := u.acceptSubscription(m, "xcap-diff")
	for _, earlier := range u.subscriptions {
		if earlier.CallID == s.CallID { // it is refreshed
			s = earlier
		}
	}
	for _, path := range paths {
		u.subscriptions[path] = s
	}
	return paths
}

// announceDocuments notifies the tags of those that the SS has, all of one subscription.
func (u *ue) announceDocuments(paths []string) {
	var changes []string
	var last *ssDocument
	for _, path := range paths {
		if d := u.documents[path]; d != nil {
			last = d
			changes = append(changes, sim.El("document"+sim.Attr("sel", path)+sim.Attr("new-etag", d.tag)+
				when(d.previous != "", sim.Attr("previous-etag", d.previous))))
		}
	}
	if last != nil {
		u.subscriptions[last.path].notify(ssDiff("https://"+last.host+xcapRoot, changes...))
	}
}

// serveDocument answers the GET of a client that holds the previous version, if there is one.
func (u *ue) serveDocument(x *ssExchange) {
	d := u.documentAt(x)
	if held := x.Header.Get("If-None-Match"); held != "" || u.Simulated() {
		sim.Equal(u.Run, "If-None-Match", held, when(d.previous != "", `"`+d.previous+`"`))
	}
	d.serve(x)
}

// changeGroupA is steps 1 to 4 of table 5.3.22.3-1.
func (u *ue) changeGroupA(regrouped string) {
	d := u.documents[xcapGroups+groupA]
	d.body, d.tag, d.previous = u.groupDocument(groupA, regrouped), u.Unique(), d.tag
	u.fetchDue = true
	u.announceDocuments([]string{d.path})
	u.serveDocument(u.web.expect("GET", ssGMSHost, xcapRoot+d.path))
	u.fetchDue = false
	u.Settle()
}

// notifyKeys is steps 5 and 6 of that table, with the key of group T if there is one.
func (u *ue) notifyKeys(temporary *mikey.Key) {
	transport := func(key mikey.Key) string {
		return sim.El("GKTP"+sim.Attr("id", u.Unique()), hex.EncodeToString(u.Seal(key, ssGMSPSI, userA)))
	}
	for _, group := range u.groups() {
		s := u.subscriptions[xcapKeys(group)]
		if s.Dialog == nil {
			continue
		}
		var keys string
		if group != groupA {
			keys = transport(u.NewKey(mikey.GMK))
		} else if keys = transport(u.gmk); temporary != nil {
			keys += sim.El("on-network-regrouped-GKTPs"+sim.Attr("temporary-MCPTT-group-ID", groupT), transport(*temporary))
		}
		s.notify(ssDiff(ssGMSRoot, sim.El("element"+sim.Attr("sel", xcapKeys(group)),
			sim.El(`GKTPs xmlns="urn:3gpp:ns:mcpttGKTP:1.0"`, sim.El("GMK-GKTPs", keys)))))
	}
	u.Settle()
}

func ssDiff(root string, changes ...string) sim.Part {
	return sim.XML(sim.XCAPDiffType, sim.Attr("xcap-root", root), changes...)
}
