package multicast

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

// maxKeyedGroups is five times the usual limit on affiliations.
const maxKeyedGroups = 1024

// Keys are a client's MSCCKs and MuSiKs (TS 24.380 clause 13.3.3). Each new key
// leaves the one before it valid, for messages under way. The zero value has none.
// It is not safe for concurrent use.
type Keys struct {
	control map[uint32]keyPair // by the service ID of a bearer's TMGI
	groups  map[string]keyPair
	common  keyPair
	count   uint64
}

type keyPair struct {
	newer, older *openKey
	number       uint64
	notInUse     bool // the server has signed that there is no protection
}

type openKey struct {
	id   mikey.KeyID
	srtp media.SRTP
}

func (k *Keys) with(p keyPair, key *openKey) keyPair {
	k.count++
	if p.newer != key {
		p.newer, p.older = key, p.newer
	}
	p.number, p.notInUse = k.count, false
	return p
}

func (k *Keys) find(id mikey.KeyID) *openKey {
	for _, p := range slices.Concat(slices.Collect(maps.Values(k.control)), slices.Collect(maps.Values(k.groups)), []keyPair{k.common}) {
		for _, key := range []*openKey{p.newer, p.older} {
			if key != nil && key.id == id {
				return key
			}
		}
	}
	return nil
}

// Has reports whether a key is in use.
func (k *Keys) Has(id mikey.KeyID) bool { return k.find(id) != nil }

// adopt keeps what a key that comes again has seen, so that nothing can be replayed under it.
func (k *Keys) adopt(key mikey.Key, want mikey.Purpose) (*openKey, error) {
	if got := key.ID.Purpose(); got != want {
		return nil, fmt.Errorf("multicast: the key is a %v, want a %v", got, want)
	}
	if known := k.find(key.ID); known != nil {
		return known, nil
	}
	adopted := &openKey{id: key.ID}
	return adopted, adopted.srtp.AddReceiveKey(media.MasterKey(key.ControlSRTP()))
}

// SetControlKey gives a bearer its MSCCK.
func (k *Keys) SetControlKey(bearer mbms.TMGI, key mikey.Key) error {
	adopted, err := k.adopt(key, mikey.MSCCK)
	if err != nil {
		return err
	}
	if k.control == nil {
		k.control = map[uint32]keyPair{}
	}
	k.control[bearer.Service] = k.with(k.control[bearer.Service], adopted)
	return nil
}

// RemoveControlKey forgets a bearer's MSCCK.
func (k *Keys) RemoveControlKey(bearer mbms.TMGI) { delete(k.control, bearer.Service) }

// SetFloorKey takes a download's MuSiK. Past 1,024 groups, those keyed longest ago
// lose theirs. A revoked one marks its groups "security not in use" (TS 24.379 14.3.4 step 1f).
func (k *Keys) SetFloorKey(download KeyDownload, key mikey.Key) error {
	if key.ID.Purpose() == mikey.MuSiK && key.Parameters != nil && key.Parameters.Revoked {
		k.count++
		k.download(download, func(keyPair) keyPair { return keyPair{number: k.count, notInUse: true} })
		return nil
	}
	adopted, err := k.adopt(key, mikey.MuSiK)
	if err != nil {
		return err
	}
	k.download(download, func(p keyPair) keyPair { return k.with(p, adopted) })
	return nil
}

// RemoveFloorKey takes a download that leaves its groups' floor control unprotected.
func (k *Keys) RemoveFloorKey(download KeyDownload) {
	k.download(download, func(keyPair) keyPair { return k.with(keyPair{}, nil) })
}

func (k *Keys) download(download KeyDownload, next func(keyPair) keyPair) {
	if download.Default {
		k.common = next(k.common)
		for _, group := range download.Groups {
			delete(k.groups, group)
		}
		return
	}
	if k.groups == nil {
		k.groups = map[string]keyPair{}
	}
	for _, group := range download.Groups {
		k.groups[group] = next(k.groups[group])
	}
	if extra := len(k.groups) - maxKeyedGroups; extra > 0 {
		byAge := slices.SortedFunc(maps.Keys(k.groups), func(a, b string) int {
			return cmp.Compare(k.groups[a].number, k.groups[b].number)
		})
		for _, group := range byAge[:extra] {
			delete(k.groups, group)
		}
	}
}

func (p keyPair) open(packet []byte) []byte {
	for _, key := range []*openKey{p.newer, p.older} {
		if key != nil {
			if plain, err := key.srtp.UnprotectRTCP(nil, packet); err == nil {
				return plain
			}
		}
	}
	return nil
}

// OpenControl returns the subchannel control messages and notifications of an RTCP datagram. With any MSCCK set,
// only those that one protects count.
func (k *Keys) OpenControl(packet []byte) []mbms.Message {
	plain := packet
	for _, p := range k.control {
		plain = p.open(packet)
		if plain != nil {
			break
		}
	}
	messages, _ := mbms.ParseMessages(plain) // those before a fault still count
	return messages
}

// OpenFloor returns the floor control messages in an RTCP datagram from a group's
// subchannel, and of those only the kinds that travel by multicast. If the group has
// no MuSiK and is not marked "not in use", takeClear says whether unprotected ones count.
func (k *Keys) OpenFloor(group string, packet []byte, takeClear bool) []floor.Message {
	if p := cmp.Or(k.groups[group], k.common); p.newer != nil || !takeClear && !p.notInUse {
		packet = p.open(packet)
	}
	messages, _ := floor.Parse(packet) // those before a fault still count
	return slices.DeleteFunc(messages, func(m floor.Message) bool {
		_, travels := Sequence(m)
		return !travels
	})
}
