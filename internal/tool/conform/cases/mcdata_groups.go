package cases

import (
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

func init() { mcdataSuite.add("5.2", 3, "Group creation, regroup, teardown", dataGroupManagement) }

func dataGroupManagement(r *sim.Run) {
	const (
		namespaces    = ` xmlns="` + dataGroupNamespace + `" xmlns:gi="urn:3gpp:ns:mcpttGroupInfo:1.0" xmlns:oxe="urn:oma:xml:xdm:extensions"`
		gmopType      = "application/vnd.3gpp.GMOP+xml"
		gmopNamespace = "urn:3gpp:ns:mcpttGMOP:1.0"
	)
	r.Needs(target.GroupManagement)
	u, other := startDataIUT(r)
	groupB, groupT := "sip:group-b@"+u.site.Domain, "sip:group-t@"+u.site.Domain
	u.ready()
	root := u.initial.Get("GMS-XCAP-root-URI")
	tree := root + "org.openmobilealliance.groups/users/" + u.initial.Get("group-creation-XUI") + "/"
	byID := func(id string, status int) dataReply {
		return u.fetch("GET", root+"org.openmobilealliance.groups/global/byGroupID/"+id, sim.Part{}, status, "")
	}
	group := func(id string, content ...string) string {
		services := sim.El("oxe:supported-services", sim.El("oxe:service"+sim.Attr("enabler", dataICSI+".sds")))
		return sim.El("group"+namespaces, sim.El("list-service"+sim.Attr("uri", id), append(content, services)...))
	}
	member := func(u *dataUE) string {
		return sim.El("entry"+sim.Attr("uri", u.mcpttID), sim.El("gi:mcdata-mcdata-id"+sim.Attr("uri", u.user)))
	}

	r.Step("1", 1) // table A.2.4.3-1
	created := u.fetch("PUT", tree+"group-b.xml", sim.Part{Type: dataGroupType, Data: group(groupB,
		sim.El("display-name", "Group B"), sim.El("list", member(u), member(other)), sim.El("gi:mcdata-allow-short-data-service", "true"),
		sim.El("gi:protect-media", strconv.FormatBool(r.Protected)),
	)}, 201, "")
	r.Postamble(func() { u.fetch("DELETE", tree+"group-b.xml", sim.Part{}, 200, "") })
	stored := byID(groupB, 200)
	r.Check(created.header.Get("ETag") != "" && created.header.Get("ETag") == stored.header.Get("ETag"),
		"the entity tag of group B is %q", created.header.Get("ETag"))
	r.ParseXML(stored.body, "group", dataGroupNamespace).Is("list-service/list/entry/mcdata-mcdata-id/@uri", u.user, other.user)
	// The table has only the GMS's messages. The CMS tells that the user profile lists a new group.
	changed := u.configuration.notified().XML(sim.XCAPDiffType).Get("document/@sel")
	r.Check(strings.HasPrefix(changed, "org.3gpp.mcdata.user-profile/"), "the CMS tells of %s", changed)

	r.Step("2", 2) // table A.2.5.3-1
	temporary := group(groupT, sim.El("gi:protect-media", strconv.FormatBool(r.Protected)), sim.El("gi:on-network-temporary",
		sim.El("gi:constituent-MCPTT-group-IDs", sim.El("gi:constituent-MCPTT-group-ID", u.site.Group),
			sim.El("gi:constituent-MCPTT-group-ID", groupB))))
	request := sim.El("document"+sim.Attr("xmlns", gmopNamespace), sim.El("request", sim.El("group-regroup-creation", temporary)))
	answer := u.fetch("POST", tree+"group-t.xml", sim.Part{Type: gmopType, Data: request}, 200, gmopType)
	standing := true
	r.Postamble(func() {
		if standing {
			u.fetch("DELETE", tree+"group-t.xml", sim.Part{}, 200, "")
		}
	})
	tag := r.ParseXML(answer.body, "document", gmopNamespace).Get("response/group-regroup-creation-response/temporary-group-document-ETag")
	sim.Equal(r, "the entity tag of group T", strings.Trim(byID(groupT, 200).header.Get("ETag"), `"`), strings.Trim(tag, `"`))

	r.Step("3", 2) // table A.2.3.3-1
	u.groupDocument().At("on-network-regrouped").Is("@temporary-MCPTT-group-ID", groupT).Has("@temporary-MCPTT-group-requestor").
		Is("constituent-MCPTT-group-IDs/constituent-MCPTT-group-ID", u.site.Group, groupB).
		Is("protect-media", strconv.FormatBool(r.Protected))
	keys := u.groupKeys()
	sim.Equal(r, "the key of group A", u.openGroupKey(keys, u.site.Group).ID, u.gmk.ID)
	key := u.openGroupKey(keys.At("on-network-regrouped-GKTPs").Is("@temporary-MCPTT-group-ID", groupT), groupT)
	r.Check(key.ID != u.gmk.ID && string(key.Secret) != string(u.gmk.Secret), "group T has the key of group A")

	r.Step("4", 3) // table A.2.6.3-1
	u.fetch("DELETE", tree+"group-t.xml", sim.Part{}, 200, "")
	standing = false
	byID(groupT, 404)

	r.Step("5", 3)
	u.groupDocument().Lacks("on-network-regrouped")
	u.openGroupKey(u.groupKeys().Lacks("on-network-regrouped-GKTPs"), u.site.Group)
}
