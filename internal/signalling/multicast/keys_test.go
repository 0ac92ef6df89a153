package multicast_test

import (
	"crypto/rand"
	"encoding"
	"errors"
	"fmt"
	"testing"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/signalling/multicast"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// A sender protects messages under its key. A nil one sends them in the clear.
type sender struct {
	key  mikey.Key
	srtp media.SRTP
}

func newSender(t *testing.T, purpose mikey.Purpose) *sender {
	key, err := mikey.NewKey(rand.Reader, purpose)
	s := &sender{key: key}
	must(t, err, s.srtp.SetSendKey(media.MasterKey(key.ControlSRTP())))
	return s
}

func (s *sender) send(t *testing.T, m encoding.BinaryMarshaler) []byte {
	packet, err := m.MarshalBinary()
	if must(t, err); s != nil {
		packet, err = s.srtp.ProtectRTCP(nil, packet)
		must(t, err)
	}
	return packet
}

func TestControlKeys(t *testing.T) {
	var keys multicast.Keys
	unmap, bearer := &mbms.UnmapGroup{Group: "g"}, mbms.TMGI{Service: 1}
	first, second, third := newSender(t, mikey.MSCCK), newSender(t, mikey.MSCCK), newSender(t, mikey.MSCCK)
	opens := func(want string) {
		t.Helper()
		var got string
		for _, s := range []*sender{nil, first, second, third} {
			got += fmt.Sprint(len(keys.OpenControl(s.send(t, unmap))))
		}
		if got != want {
			t.Errorf("of clear, first, second and third, opened %s, want %s", got, want)
		}
	}
	opens("1000")
	must(t, keys.SetControlKey(bearer, first.key))
	opens("0100")
	packet := first.send(t, unmap)
	keys.OpenControl(packet)
	if must(t, keys.SetControlKey(bearer, first.key)); keys.OpenControl(packet) != nil {
		t.Error("announcing a key again let a packet be replayed")
	}
	must(t, keys.SetControlKey(bearer, second.key), keys.SetControlKey(bearer, third.key))
	opens("0011")
	keys.RemoveControlKey(bearer)
	opens("1000")
	if keys.SetControlKey(bearer, newSender(t, mikey.MuSiK).key) == nil {
		t.Error("took a MuSiK for an MSCCK")
	}
}

func TestFloorKeys(t *testing.T) {
	var keys multicast.Keys
	own, common := newSender(t, mikey.MuSiK), newSender(t, mikey.MuSiK)
	opens := func(group string, takeClear bool, want string) {
		t.Helper()
		var got string
		for _, s := range []*sender{nil, own, common} {
			got += fmt.Sprint(len(keys.OpenFloor(group, s.send(t, &floor.Idle{}), takeClear)))
			if len(keys.OpenFloor(group, s.send(t, &floor.Granted{}), takeClear)) > 0 {
				t.Error("the floor was granted by multicast")
			}
		}
		if got != want {
			t.Errorf("%s: of clear, own and default, opened %s, want %s", group, got, want)
		}
	}
	opens("g", true, "100")
	opens("g", false, "000")
	must(t, keys.SetFloorKey(multicast.KeyDownload{Groups: []string{"g"}}, own.key), keys.SetFloorKey(multicast.KeyDownload{Default: true}, common.key))
	opens("g", true, "010")
	opens("h", true, "001")
	must(t, keys.SetFloorKey(multicast.KeyDownload{Default: true, Groups: []string{"g"}}, common.key))
	opens("g", true, "001")

	var many multicast.KeyDownload
	for i := range 1025 {
		many.Groups = append(many.Groups, fmt.Sprint(i))
	}
	must(t, keys.SetFloorKey(many, own.key))
	opens("0", true, "001")
	opens("1", true, "010")
}

// TS 24.379 14.2.2.5 step 6 and 14.3.4: a download without a key ends the protection.
func TestDownloadWithoutAKey(t *testing.T) {
	var keys multicast.Keys
	common := newSender(t, mikey.MuSiK)
	must(t, keys.SetFloorKey(multicast.KeyDownload{Default: true}, common.key))
	n, err := multicast.ReadNotice(message("<anyExt><mbms-explicitMuSiK-download><group>g</group></mbms-explicitMuSiK-download></anyExt>", twoBearers))
	if err != nil || n.Key.SealedKey != nil {
		t.Fatalf("read as %+v, %v", n, err)
	}
	keys.RemoveFloorKey(*n.Key)
	plain := (*sender)(nil).send(t, &floor.Idle{})
	if g, h := len(keys.OpenFloor("g", plain, true)), len(keys.OpenFloor("h", plain, true)); g != 1 || h != 0 {
		t.Errorf("in the clear, g took %d messages and h %d, want 1 and 0", g, h)
	}
}

// TS 24.379 14.3.4 step 2, at a client that otherwise takes nothing in the clear.
func TestSecurityNotInUse(t *testing.T) {
	var keys multicast.Keys
	s, download := newSender(t, mikey.MuSiK), multicast.KeyDownload{Groups: []string{"g"}}
	plain := (*sender)(nil).send(t, &floor.Idle{})
	for _, revoked := range []bool{false, true, false} {
		s.key.Parameters = &mikey.Parameters{Revoked: revoked}
		must(t, keys.SetFloorKey(download, s.key))
		g, h := keys.OpenFloor("g", plain, false), keys.OpenFloor("h", plain, false)
		if (len(g) == 1) != revoked || len(h) != 0 || keys.Has(s.key.ID) == revoked {
			t.Errorf("revoked %v: in the clear, g took %v and h %v", revoked, g, h)
		}
	}
}

// TS 24.380 6.3.5.4.5: what tells one member that it may not ask must not bar them all.
func TestOneMembersBarIsNotShared(t *testing.T) {
	for bits, shared := range map[floor.Indicator]bool{floor.IndicatorNormal: false, floor.IndicatorBroadcast: true} {
		taken := &floor.Taken{Sequence: new(uint16(1)), MayRequest: new(false), Indicator: &bits}
		if got := multicast.Shared(taken); (got != nil) != shared {
			t.Errorf("in a %v call, %v goes to all", bits, got)
		}
	}
}

func TestShared(t *testing.T) {
	n := new(uint16(7))
	for m, want := range map[floor.Message]bool{
		&floor.Taken{Sequence: n, AckRequired: true}: true, &floor.Idle{Sequence: n, AckRequired: true}: true, &floor.ReleaseMultiTalker{Sequence: n}: true,
		&floor.Idle{}: false, &floor.Granted{}: false, &floor.Taken{Sequence: n, TrackInfo: &floor.TrackInfo{}}: false,
		&floor.Idle{Sequence: n, Indicator: new(floor.IndicatorDualFloor)}: false,
	} {
		asked := m.Header().AckRequired
		if got := multicast.Shared(m); (got != nil) != want || want && got.Header().AckRequired || m.Header().AckRequired != asked {
			t.Errorf("Shared(%v) = %v", m, got)
		}
	}
}
