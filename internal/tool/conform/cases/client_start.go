package cases

import (
	"encoding/base64"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/mikey"
)

func init() {
	// The case leaves it to the client whether REGISTER or PUBLISH authorises it.
	configured := func(way target.Option) func(*sim.Run) {
		return func(r *sim.Run) {
			r.Needs(target.Login, way)
			u := newSS(r, ueSite{onlyGroupA: true, denied: "private-call", byPublish: way == target.AuthoriseByPublish,
				noQueueing: !r.Target.Has(target.Queueing)})
			u.startUp()
			u.Shows(line.ShowGroup, line.With("group", groupA), "known", "yes")
			// What was fetched governs: the profile's rights, the service's priorities, the group's key.
			u.step("18", 4).Shows(line.ShowClient, nil, "user", userA, "ready", "yes", "max-group-calls", "3")
			u.user(line.Call, callOptions{Kind: privateCall, Users: []string{userB}}.request()...).Refused("barred", "yes")
			u.step("18-19", 4, 5).originate(ueAt(emergencyPriority, ueGroupCall), grantInAnswer).established().toldGranted()
			u.step("19", 5).talks()
			u.hangUp()
		}
	}
	clientSuite.add("5.1", 6, "Authentication, keys, service authorisation, configuration and groups",
		configured(target.AuthoriseByRegister), Branch{"17b", 6, configured(target.AuthoriseByPublish)})

	// The clear run has no CSK to begin with, and then uses the new one for floor control only.
	addSiteCase("5.6", 3, "CSK download", ueSite{needsKeys: true}, func(u *ue) {
		keyPart := func(key mikey.Key, from string) sim.Part {
			return sim.Part{Type: sim.MIKEYType, Data: base64.StdEncoding.EncodeToString(u.Seal(key, from, userA))}
		}
		u.csk, u.rekeyed = u.NewKey(mikey.CSK), true
		download := keyPart(u.csk, ssPSI)
		u.step("1", 1).sendMessage(download)
		for _, refused := range []sim.Part{keyPart(u.NewKey(mikey.CSK), userB), download} { // a stranger's, and a replay
			u.toClient(ssPSI).Request("MESSAGE", sim.AssertedService).Send(refused).Expect(488).Warns("136 ")
		}
		u.useCSK(u.csk)
		if !u.Protected {
			u.ss.XMLKey = nil
		}
		u.step("3-4", 1).originate(ueGroupCall, grantInAnswer)
		u.step("5", 2).established().toldGranted()
		u.step("6-7", 2).releaseIdle()
		u.step("8-9", 3).hangUp()
	})
}
