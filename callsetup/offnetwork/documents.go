package offnetwork

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/floor"
)

// ConfigureFrom returns what the documents say of a user's calls with no network. Any of them may be nil.
// Its groups are those with a multicast address, as far as the profile lists them for use off-network.
func ConfigureFrom(user string, initial *config.InitialConfig, ue *config.UEConfig, profile *config.UserProfile,
	service *config.ServiceConfig, groups []*config.Group,
) Configure {
	c := Configure{Profile: call.ProfileOf(initial, ue, profile, service)}
	if initial != nil && initial.OffNetwork != nil {
		c.Timers = *initial.OffNetwork
	}
	if service != nil && service.OffNetwork != nil {
		c.Service = *service.OffNetwork
	}
	if profile != nil && !c.takeProfile(profile) {
		return c
	}
	for i, onNetwork := range call.GroupsOf(user, groups)[:len(groups)] {
		d, isListed := groups[i], func(e config.Entry) bool { return e.URI == onNetwork.ID }
		address, _ := netip.ParseAddr(d.OffNetwork.Address) // without one the group is not for use off-network
		unlisted := profile != nil && profile.OffNetwork != nil && !slices.ContainsFunc(profile.OffNetwork.Groups, isListed)
		if !address.IsMulticast() || !validID(d.URI) || unlisted {
			continue
		}
		off := &d.OffNetwork
		g := Group{
			Group: onNetwork, Address: address.Unmap(), Members: map[string]uint8{}, Queueing: off.Queueing == nil || *off.Queueing,
			NoData: d.MCData.ShortData == config.Denied, HangTime: off.HangTime, MaxDuration: off.MaxDuration,
			EmergencyTimeout: cmp.Or(off.EmergencyTimeout, c.Service.GroupEmergencyLimit), ImminentPerilTimeout: off.ImminentPerilTimeout,
		}
		for _, member := range d.Members {
			g.Members[member.URI] = *cmp.Or(member.Priority, new(uint8))
		}
		c.Groups = append(c.Groups, g)
	}
	return c
}

// takeProfile reports whether the user may work off-network at all (TS 24.484 8.3.2.7).
func (c *Configure) takeProfile(profile *config.UserProfile) bool {
	r := profile.Rights()
	c.Organization = profile.Organization
	if r.OffNetworkEmergencyChange != config.Allowed {
		c.BarredUpgrades |= call.EmergencyGroupCalls
	}
	if r.ImminentPerilChange != config.Allowed {
		c.BarredUpgrades |= call.ImminentPerilCalls
	}
	if r.OffNetwork != config.Allowed {
		c.Profile.Barred = ^call.Action(0)
	}
	return r.OffNetwork == config.Allowed
}

const defaultTalkWarning = 3 * time.Second // T207

// FloorConfig returns the timers and priorities of a call's floor control. Give it to clientmedia.Config.OffNetwork.
func (m *Machine) FloorConfig(info call.Info) floor.OffNetworkConfig {
	t, service := &m.settings.Timers, &m.settings.Service
	c := floor.OffNetworkConfig{
		T201: t.T201, T203: t.T203, T204: t.T204, T205: t.T205, T230: cmp.Or(service.PrivateHangTime, t.T230), T233: t.T233,
		C201: int(t.C201), C204: int(t.C204), C205: int(t.C205),
	}
	if limit := service.TalkLimit; limit > 0 { // TS 24.380 11.1.2
		if c.T207 = service.TalkWarning; c.T207 <= 0 || c.T207 >= limit {
			c.T207 = min(defaultTalkWarning, limit/2)
		}
		c.T206 = limit - c.T207
	}
	g := m.group(info.Group)
	if g != nil {
		c.T230 = cmp.Or(g.HangTime, t.T230)
	}
	c.MaxPriority = func(user string) uint8 {
		highest := uint8(min(cmp.Or(service.PriorityLevels, 255), 255))
		if g != nil && len(g.Members) > 0 { // a document without its members limits nobody
			return min(highest, g.Members[user])
		}
		return highest
	}
	return c
}
