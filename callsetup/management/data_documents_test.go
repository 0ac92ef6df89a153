package management_test

import (
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/config"
)

// TS 24.282 11.1 has the client check these, and takes an absent allow-transmit-data for a no.
func TestTheMCDataDocumentsStateWhatTheServerEnforces(t *testing.T) {
	r := newRig(t, func(r *rig) {
		r.users[0].Rights.ShortData, r.users[0].Contacts = true, []string{bob}
		r.users[1].Rights.ShortData, r.users[1].DataSenders = false, []string{alice}
		r.groups[0].MaxDataSize, r.groups[0].Members[0].MaxDataSize = 500, 100
	})
	for _, c := range []struct {
		user string
		path config.Path
		want []string
	}{
		{alice, config.MCDataUserProfilePath(alice, 0), []string{
			"allow-transmit-data>true<", "from-any-user>true<",
			`<One-to-One-Communication><One-to-One-CommunicationListEntry index="0"><MCData-ID><uri-entry>` + bobData + "<",
		}},
		{bob, config.MCDataUserProfilePath(bobData, 0), []string{
			"<MissionCriticalOrganization>", // TS 24.484 10.3.2.1 demands it, even empty
			"allow-transmit-data>false<", "from-any-user>false<",
			`<IncomingOne-to-OneCommunicationList><One-to-One-CommunicationListEntry index="0"><MCData-ID><uri-entry>` + alice + "<",
		}},
		{bob, config.MCDataServiceConfigPath(), []string{"<max-data-size-sds-bytes>16384<", "<max-payload-size-sds-cplane-bytes>16384<"}},
		{alice, config.GroupPath(fire), []string{"mcdata-on-network-max-data-size-for-SDS>500<", "mcdata-max-data-in-single-request>100<"}},
	} {
		doc := string(r.want(200, c.user, get(c.path)).Body)
		for _, want := range c.want {
			if !strings.Contains(doc, want) {
				t.Errorf("no %s in %s", want, doc)
			}
		}
	}
}

// TS 24.481 7.2.8.
func TestAGroupDocumentLimitsShortData(t *testing.T) {
	r, doc := newRig(t), group(flood, alice)
	doc.MCData.MaxShortDataSize, doc.Members[0].MaxDataSize = new(uint32(500)), new(uint32(100))
	r.want(201, alice, put(doc))
	if g := r.dir.Group(flood); g.MaxDataSize != 500 || g.Members[0].MaxDataSize != 100 {
		t.Errorf("got %+v", g)
	}
}
