package management

import (
	"cmp"
	"crypto/sha256"
	"net/netip"
	"strconv"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/config"
)

// offNetwork returns a group's settings for calls with no network. What neither the directory nor the given document
// says follows from the group's ID, so that it is the same at every server and after every restart.
func offNetwork(g *directory.Group, given config.GroupOffNetwork) config.GroupOffNetwork {
	if g.NoOffNetwork {
		return config.GroupOffNetwork{}
	}
	off, sum := given, sha256.Sum256([]byte(g.ID))
	off.Address = cmp.Or(g.OffNetworkAddress, defaultAddress(g.ID))
	off.PDNType = "IPv4"
	if address, _ := netip.ParseAddr(off.Address); address.Is6() { // the directory has checked it
		off.PDNType = "IPv6"
	}
	off.MaxDuration, off.Queueing = cmp.Or(off.MaxDuration, g.MaxDuration), cmp.Or(off.Queueing, new(!g.NoQueueing))
	// Without these no call may be made (TS 24.481 7.2.8). A PPPP of 1 is the highest. The PQIs are those of mission
	// critical signalling and speech (TS 23.304 5.6.1).
	const signallingPQI, speechPQI = 60, 24
	for field, value := range map[*[]byte][]byte{
		&off.Layer2ID: sum[:3], &off.SignallingPPPP: {3}, &off.MediaPPPP: {4}, &off.SignallingPQI: {signallingPQI}, &off.MediaPQI: {speechPQI},
		&off.ImminentPerilSignallingPPPP: {2}, &off.ImminentPerilMediaPPPP: {2}, &off.EmergencySignallingPPPP: {1}, &off.EmergencyMediaPPPP: {1},
		&off.ImminentPerilSignallingPQI: {signallingPQI}, &off.ImminentPerilMediaPQI: {speechPQI},
		&off.EmergencySignallingPQI: {signallingPQI}, &off.EmergencyMediaPQI: {speechPQI},
	} {
		if len(*field) == 0 {
			*field = value
		}
	}
	return off
}

// defaultAddress is in the organisation-local scope (RFC 2365 6.2). Radios keep it, so it must never change.
func defaultAddress(group string) string {
	sum := sha256.Sum256([]byte(group))
	return netip.AddrFrom4([4]byte{239, 192 | sum[0]&3, sum[1], sum[2]}).String()
}

// allowOffNetwork gives a user off-network the groups and rights that they have on it.
func (f *Function) allowOffNetwork(doc *config.UserProfile, u *directory.User) {
	r := &doc.Rules[0].Rights
	r.OffNetwork, r.OffNetworkSwitch = config.Permit(!u.NoOffNetwork), config.Permit(!u.NoOffNetwork)
	r.OffNetworkEmergencyChange, r.ImminentPerilChange = r.EmergencyGroupCall, r.ImminentPerilCall
	if u.NoOffNetwork {
		return
	}
	sum := sha256.Sum256([]byte(u.ID))
	doc.OffNetwork = &config.UserOffNetwork{Index: "0", UserInfoID: sum[:6]}
	for _, g := range doc.Groups {
		if own := f.dir.Group(g.URI); own == nil || !own.NoOffNetwork {
			doc.OffNetwork.Groups = append(doc.OffNetwork.Groups, config.Entry{Index: strconv.Itoa(len(doc.OffNetwork.Groups)), URI: g.URI})
		}
	}
}

// offNetworkService has the limits that hold on the network.
func offNetworkService(on *config.OnNetwork) *config.OffNetwork {
	const warning = 3 * time.Second // the default of T207
	return &config.OffNetwork{
		GroupEmergencyLimit: on.GroupEmergencyLimit, PrivateHangTime: on.PrivateHangTime, PrivateMaxDuration: on.PrivateMaxWithFloor,
		PriorityLevels: on.PriorityLevels, TalkLimit: on.TalkLimit, TalkWarning: min(warning, on.TalkLimit/2),
	}
}
