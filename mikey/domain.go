package mikey

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"math/bits"
	"time"

	"github.com/go-mcptt/mcptt/mikey/eccsi"
	"github.com/go-mcptt/mcptt/mikey/sakke"
)

// ntpToUnix is the seconds from 1900 to 1970.
const ntpToUnix = 2208988800

// A UID is the identity that ECCSI and SAKKE work with: a hash of a URI, its KMS
// and a key period.
type UID [sha256.Size]byte

func (u UID) String() string { return hex.EncodeToString(u[:]) }

// A Domain is the public side of one KMS: enough to seal for its users and to
// verify their signatures.
type Domain struct {
	URI string // the KmsUri: a name, not an address

	// Users' keys change every KeyPeriod seconds, counted from KeyOffset seconds
	// after 1900. Real periods can be too long for a time.Duration.
	KeyPeriod, KeyOffset uint64

	Encryption *sakke.PublicKey
	Signing    *eccsi.PublicKey

	// SecurityGateway says that a gateway holds the users' keys, so that protection ends
	// there and not at the user (TS 33.180 annex L).
	SecurityGateway bool
}

// Period returns the number of the key period that t lies in.
func (d *Domain) Period(t time.Time) uint64 {
	seconds := uint64(max(t.Unix()+ntpToUnix, 0))
	if d.KeyPeriod == 0 || seconds < d.KeyOffset {
		return 0
	}
	return (seconds - d.KeyOffset) / d.KeyPeriod
}

// PeriodStart returns when a key period begins, but no later than the end of the
// year 9999.
func (d *Domain) PeriodStart(period uint64) time.Time {
	const last = 253402300799 + ntpToUnix
	overflow, seconds := bits.Mul64(period, d.KeyPeriod)
	if overflow != 0 {
		seconds = last
	}
	seconds = min(min(seconds, last)+min(d.KeyOffset, last), last)
	return time.Unix(int64(seconds)-ntpToUnix, 0).UTC()
}

// UID returns the identity of a user or server in a key period (TS 33.180 F.2.1).
// The URI counts octet for octet.
func (d *Domain) UID(uri string, period uint64) UID {
	return sha256.Sum256(kdfInput(fcUID, []byte("MIKEY-SAKKE-UID"), []byte(uri), []byte(d.URI),
		shortest(d.KeyPeriod), shortest(d.KeyOffset), shortest(period)))
}

// shortest encodes n in the fewest octets, and at least one.
func shortest(n uint64) []byte {
	return binary.BigEndian.AppendUint64(nil, n)[min(bits.LeadingZeros64(n)/8, 7):]
}

// A KeySet is the private keys of one identity for one key period.
type KeySet struct {
	Domain *Domain
	URI    string
	Period uint64

	Receiver *sakke.ReceiverKey
	Signing  *eccsi.SigningKey
}

// UID returns the identity that the keys were issued for.
func (s *KeySet) UID() UID { return s.Domain.UID(s.URI, s.Period) }

// A Keyring is what one party holds. Its methods only read it, so goroutines may
// share one; to renew keys, make another.
type Keyring struct {
	KeySets []*KeySet // own keys, for any number of identities and periods
	Domains []*Domain // trusted KMSs beside those of the key sets
}

// domains returns the trusted KMSs of that name: more than one while a KMS changes
// its master keys. Without a name it returns the home KMS.
func (r *Keyring) domains(uri string) []*Domain {
	var found []*Domain
	consider := func(d *Domain) {
		if uri == "" {
			uri = d.URI
		}
		for _, have := range found {
			if have == d {
				return
			}
		}
		if d.URI == uri {
			found = append(found, d)
		}
	}
	for _, s := range r.KeySets {
		consider(s.Domain)
	}
	for _, d := range r.Domains {
		consider(d)
	}
	return found
}
