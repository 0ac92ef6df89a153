package media_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"reflect"
	"slices"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/media"
)

const ssrc = 0xcafebabe

var (
	privateKey = media.MasterKey{
		Key: [16]byte(keytest.Hex("000102030405060708090a0b0c0d0e0f")), Salt: [12]byte(keytest.Hex("a0a1a2a3a4a5a6a7a8a9aaab")), MKI: keytest.Hex("1a0b0c0d"),
	}
	groupKey = media.MasterKey{Key: privateKey.Key, Salt: privateKey.Salt, MKI: keytest.Hex("0a0b0c0d 01020304"), CarryROC: true}
	nextKey  = media.MasterKey{Key: [16]byte{9}, MKI: keytest.Hex("1a0b0c0e")}

	floorRequest = keytest.Hex("80cc0002 cafebabe 4d435054")
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func sender(k media.MasterKey) *media.SRTP {
	s := &media.SRTP{}
	check(s.SetSendKey(k))
	return s
}

func receiver(keys ...media.MasterKey) *media.SRTP {
	s := &media.SRTP{}
	for _, k := range keys {
		check(s.AddReceiveKey(k))
	}
	return s
}

func speech(source uint32, sequence uint16) []byte {
	p := binary.BigEndian.AppendUint16([]byte{0x80, 96}, sequence)
	return append(binary.BigEndian.AppendUint64(p, uint64(source)), "speech"...)
}

func say(s *media.SRTP, sequence uint16) []byte {
	return keytest.Must(s.ProtectRTP(nil, speech(ssrc, sequence)))
}

// talkFor leaves s ready for sequence number 0 with that rollover counter, and
// returns the packets that got it there.
func talkFor(s *media.SRTP, rollovers int) (packets [][]byte) {
	for i := range 4 * rollovers {
		packets = append(packets, say(s, uint16(i<<14)))
	}
	return packets
}

func hear(t *testing.T, s *media.SRTP, packet []byte, want error) {
	t.Helper()
	got, err := s.UnprotectRTP(nil, packet)
	if !errors.Is(err, want) || err == nil && !bytes.Equal(got, append(packet[:12:12], "speech"...)) {
		t.Fatalf("%x gives %q and %v, want %v", packet, got, err, want)
	}
}

// The packets were computed from RFC 3711 4.3 and RFC 7714 with OpenSSL's AES.
func TestProtectedOctets(t *testing.T) {
	const (
		beforeWrap = "8060ffff00000000cafebabe 0c4f7fc0d500 f4e111c041ae6b104c1149b09479795c"
		afterWrap  = "8060000000000000cafebabe 67b7a330df0f ac0b543df58c7c536ac26950adb83f6d"
	)
	for _, c := range []struct {
		key           media.MasterKey
		first, second string
	}{
		{privateKey, beforeWrap + "1a0b0c0d", afterWrap + "1a0b0c0d"},
		{groupKey, beforeWrap + "0a0b0c0d01020304 00000000", afterWrap + "0a0b0c0d01020304 00000001"},
	} {
		s, r := sender(c.key), receiver(c.key)
		for i, want := range [][]byte{keytest.Hex(c.first), keytest.Hex(c.second)} {
			if got := say(s, 0xffff+uint16(i)); !bytes.Equal(got, want) {
				t.Errorf("got %x, want %x", got, want)
			}
			hear(t, r, want, nil)
		}
	}
	encrypted := keytest.Hex("80cc0002cafebabe 2f6370a2 95150e7a4385c7838b1289a0c6d3c5a5 80000001 1a0b0c0d")
	if got := keytest.Must(sender(privateKey).ProtectRTCP(nil, floorRequest)); !bytes.Equal(got, encrypted) {
		t.Errorf("got %x, want %x", got, encrypted)
	}
	onlyAuthenticated := keytest.Hex("80cc0002cafebabe 4d435054 415718b7b6307b1bc3b352b281173f38 00000001 1a0b0c0d")
	for _, packet := range [][]byte{encrypted, onlyAuthenticated} {
		if got, err := receiver(privateKey).UnprotectRTCP(nil, packet); !bytes.Equal(got, floorRequest) {
			t.Errorf("%x gives %x, %v", packet, got, err)
		}
	}
}

func TestAnyChangedOctetIsRefused(t *testing.T) {
	for _, k := range []media.MasterKey{privateKey, groupKey} {
		s, r := sender(k), receiver(privateKey, groupKey)
		for _, c := range []struct {
			packet    []byte
			unprotect func(dst, packet []byte) ([]byte, error)
		}{{say(s, 7), r.UnprotectRTP}, {keytest.Must(s.ProtectRTCP(nil, floorRequest)), r.UnprotectRTCP}} {
			for i, changed := range keytest.Changes(c.packet) {
				if _, err := c.unprotect(nil, changed); err == nil {
					t.Errorf("%v: accepted with octet %d changed", k, i)
				}
			}
			if _, err := c.unprotect(nil, c.packet); err != nil {
				t.Errorf("%v: the refused packets harmed the true one: %v", k, err)
			}
		}
	}
}

func TestLateJoiner(t *testing.T) {
	s := sender(groupKey)
	talkFor(s, 5)
	hear(t, receiver(groupKey), say(s, 0), nil)

	s = sender(privateKey)
	talkFor(s, 5)
	hear(t, receiver(privateKey), say(s, 0), media.ErrAuthentication)
}

func TestFirstPacketsLostAcrossAWrap(t *testing.T) {
	s := sender(privateKey)
	say(s, 0xffff)
	hear(t, receiver(privateKey), say(s, 0), nil)
}

func TestKeyChangeInMidCall(t *testing.T) {
	s, r := sender(privateKey), receiver(privateKey)
	for _, packet := range talkFor(s, 3) {
		hear(t, r, packet, nil)
	}
	late, tooLate := say(s, 0), say(s, 1)
	check(s.SetSendKey(nextKey))
	first := say(s, 2)
	hear(t, r, first, media.ErrNoKey)
	check(r.AddReceiveKey(nextKey))
	hear(t, r, first, nil)
	hear(t, r, late, nil)
	r.RemoveKey(privateKey.MKI)
	hear(t, r, tooLate, media.ErrNoKey)
	hear(t, r, say(s, 3), nil)
	keytest.Must(r.UnprotectRTCP(nil, keytest.Must(s.ProtectRTCP(nil, floorRequest))))
}

func TestTalkersKeysAreLookedUp(t *testing.T) {
	talker := func(n byte) media.MasterKey {
		return media.MasterKey{Key: [16]byte{n}, MKI: []byte{0, 1, 2, 3, 0, 0, 0, n}, CarryROC: true}
	}
	found := 0
	r := &media.SRTP{Lookup: func(mki []byte) (media.MasterKey, bool) {
		if len(mki) != 8 || !bytes.HasPrefix(mki, []byte{0, 1, 2, 3}) {
			return media.MasterKey{}, false
		}
		found++
		return talker(mki[7]), true
	}}
	const talkers = 200 // more than are remembered; all use one SSRC
	for n := range byte(talkers) {
		s := sender(talker(n))
		hear(t, r, say(s, 1), nil)
		hear(t, r, say(s, 2), nil)
	}
	if found != talkers {
		t.Errorf("%d keys were derived for %d talkers", found, talkers)
	}
	hear(t, r, say(sender(talker(0)), 1), media.ErrReplay)
	r.Lookup = nil
	r.RemoveKey([]byte{0, 1, 2, 3})
	hear(t, r, say(sender(talker(talkers-1)), 3), media.ErrNoKey)
}

func TestReplay(t *testing.T) {
	for _, k := range []media.MasterKey{privateKey, groupKey} {
		s, r := sender(k), receiver(k)
		var packets [][]byte
		for i := range uint16(66) {
			packets = append(packets, say(s, 0xffe0+i))
		}
		for _, step := range []struct {
			packet int
			want   error
		}{{0, nil}, {65, nil}, {65, media.ErrReplay}, {2, nil}, {2, media.ErrReplay}, {1, media.ErrReplay}, {64, nil}} {
			hear(t, r, packets[step.packet], step.want)
		}
		control := keytest.Must(s.ProtectRTCP(nil, floorRequest))
		keytest.Must(r.UnprotectRTCP(nil, control))
		check(s.AddReceiveKey(k))
		hear(t, s, packets[65], media.ErrReplay)
		for _, listener := range []*media.SRTP{r, s} {
			if _, err := listener.UnprotectRTCP(nil, control); !errors.Is(err, media.ErrReplay) {
				t.Errorf("SRTCP replayed or reflected: %v", err)
			}
		}
	}
}

func TestSenderNeverRepeatsANonce(t *testing.T) {
	s := sender(privateKey)
	say(s, 5)
	if _, err := s.ProtectRTP(nil, speech(ssrc, 5)); !errors.Is(err, media.ErrReplay) {
		t.Errorf("a sequence number twice: %v", err)
	}
	first := keytest.Must(s.ProtectRTCP(nil, floorRequest))
	for source := range uint32(300) {
		keytest.Must(s.ProtectRTCP(nil, binary.BigEndian.AppendUint32(keytest.Hex("80c90001"), source)))
	}
	for source := range uint32(1<<16 + 1) {
		if _, err := s.ProtectRTP(nil, speech(source, 0)); (err != nil) != (source >= 1<<16-1) {
			t.Fatalf("SSRC number %d: %v", source+2, err)
		}
	}
	if again := keytest.Must(s.ProtectRTCP(nil, floorRequest)); bytes.Equal(again, first) {
		t.Error("a forgotten SRTCP stream used its index again")
	}
}

func TestForgedStreamsDisplaceNothing(t *testing.T) {
	r, packet := receiver(privateKey), say(sender(privateKey), 1)
	hear(t, r, packet, nil)
	forged := bytes.Clone(packet)
	for source := range uint32(1000) {
		binary.BigEndian.PutUint32(forged[8:], source)
		hear(t, r, forged, media.ErrAuthentication)
	}
	hear(t, r, packet, media.ErrReplay)
}

func TestSRTPMisuse(t *testing.T) {
	var s media.SRTP
	for _, protect := range []func(dst, packet []byte) ([]byte, error){s.ProtectRTP, s.ProtectRTCP} {
		if _, err := protect(nil, floorRequest); !errors.Is(err, media.ErrNoKey) {
			t.Errorf("without a key: %v", err)
		}
	}
	if s.SetSendKey(media.MasterKey{}) == nil || s.AddReceiveKey(media.MasterKey{MKI: make([]byte, 5)}) == nil {
		t.Error("a key with a bad MKI was taken")
	}
	hear(t, &s, speech(ssrc, 1), media.ErrMalformed)
}

func TestKeysAreNotShown(t *testing.T) {
	s := sender(privateKey)
	check(s.AddReceiveKey(privateKey))
	say(s, 1)
	keytest.Hidden(t, privateKey.Key[:], privateKey, &privateKey, []media.MasterKey{privateKey}, s, *s, struct{ private *media.SRTP }{s})
}

func FuzzSRTP(f *testing.F) {
	f.Add(say(sender(groupKey), 1))
	f.Add(keytest.Must(sender(privateKey).ProtectRTCP(nil, floorRequest)))
	f.Add(keytest.Hex("b1600001 00000000 cafebabe 00000007 bede0002 10aa0000 00000000 ffff0002"))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := receiver(privateKey, groupKey)
		for _, mki := range [][]byte{nil, privateKey.MKI} {
			_, _ = r.UnprotectRTP(nil, slices.Concat(data, mki))
			_, _ = r.UnprotectRTCP(nil, slices.Concat(data, mki))
		}
		s, r := sender(groupKey), receiver(groupKey)
		if sealed, err := s.ProtectRTCP(nil, data); err == nil {
			if got, err := r.UnprotectRTCP(nil, sealed); !bytes.Equal(got, data) {
				t.Errorf("RTCP comes back as %x, %v", got, err)
			}
		}
		if sealed, err := s.ProtectRTP(nil, data); err == nil {
			got, err := r.UnprotectRTP(nil, sealed)
			before, _ := media.ParsePacket(data)
			if after, _ := media.ParsePacket(got); err != nil || !reflect.DeepEqual(after, before) {
				t.Errorf("RTP comes back as %x, %v", got, err)
			}
		}
	})
}

// A packet holds one frame of AMR-WB at 23.85 kbit/s.
func BenchmarkSRTP(b *testing.B) {
	for _, kind := range []struct {
		name               string
		protect, unprotect func(s *media.SRTP, dst, packet []byte) ([]byte, error)
	}{
		{"RTP", (*media.SRTP).ProtectRTP, (*media.SRTP).UnprotectRTP},
		{"RTCP", (*media.SRTP).ProtectRTCP, (*media.SRTP).UnprotectRTCP},
	} {
		for _, name := range []string{"protect", "protect+unprotect"} {
			b.Run(kind.name+"/"+name, func(b *testing.B) {
				b.ReportAllocs()
				s, r, packet := sender(groupKey), receiver(groupKey), append(speech(ssrc, 0)[:12], make([]byte, 61)...)
				var sealed, plain []byte
				for i := uint16(0); b.Loop(); i++ {
					binary.BigEndian.PutUint16(packet[2:], i)
					if sealed = keytest.Must(kind.protect(s, sealed[:0], packet)); name != "protect" {
						plain = keytest.Must(kind.unprotect(r, plain[:0], sealed))
					}
				}
			})
		}
	}
}
