package registrar

import (
	"cmp"
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/icholy/digest"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
)

// A Subscriber is a SIP identity with its credentials: a DigestHash or a SIM. It belongs
// to a device, and any user with an access token may be authorised on it.
type Subscriber struct {
	PublicID string // such as "sip:radio17@example.org"
	// PrivateID is the digest user name. Empty means PublicID without its "sip:".
	PrivateID  string
	DigestHash string // from [DigestHash]
	SIM        *aka.Keys
	// User, if set, is authorised by the registration alone, with no token and in the
	// clear. That is for consoles and gateways that speak only SIP.
	User string
}

// DigestHash returns what a registrar keeps of a SIP password (H(A1) of RFC 2617).
// It is quick to attack, so the password should be random, and no login password.
func DigestHash(privateID, domain, password string) string {
	sum := md5.Sum([]byte(privateID + ":" + domain + ":" + password))
	return hex.EncodeToString(sum[:])
}

const (
	nonceLifetime = 5 * time.Minute
	nonceTail     = 8 + 16 // its serial and its MAC, after RAND and AUTN if it has those
	maxUsedNonces = 16
	sequenceStep  = 1 << 5 // SQN ends in a five-bit index (TS 33.102 C.3.2)
)

type subscriber struct {
	Subscriber
	// sequence starts at zero, so a SIM resynchronises it once after a restart.
	sequence uint64
	used     []usedNonce // by serial
	floor    int64       // nonces up to this serial are spent
}

type usedNonce struct {
	serial int64
	count  int
}

func (r *Function) setSubscriber(s Subscriber) error {
	_, name, _ := strings.Cut(bare(s.PublicID), ":")
	s.PublicID, s.DigestHash = identity(s.PublicID), strings.ToLower(s.DigestHash)
	s.PrivateID = cmp.Or(s.PrivateID, name)
	switch hash, err := hex.DecodeString(s.DigestHash); {
	case name == "":
		return fmt.Errorf("registrar: subscriber %q is no URI", s.PublicID)
	case (s.SIM == nil) == (s.DigestHash == ""):
		return fmt.Errorf("registrar: subscriber %q needs either a DigestHash or a SIM", s.PublicID)
	case s.SIM == nil && (err != nil || len(hash) != md5.Size):
		return fmt.Errorf("registrar: the DigestHash of %q is not 32 hex digits", s.PublicID)
	}
	r.subscribers[s.PublicID] = &subscriber{Subscriber: s, floor: r.serial}
	return nil
}

// stamp appends a new serial and a MAC, so that a nonce costs no memory until it is answered.
func (r *Function) stamp(head []byte, context string) []byte {
	r.serial = max(r.serial+1, r.now.UnixNano())
	head = binary.BigEndian.AppendUint64(head, uint64(r.serial))
	return append(head, r.mac(head, context)...)
}

func (r *Function) mac(data []byte, context string) []byte {
	h := hmac.New(sha256.New, r.secret[:])
	h.Write(data)
	h.Write([]byte(context))
	return h.Sum(nil)[:16]
}

// An attempt is a subscriber's REGISTER.
type attempt struct {
	*subscriber
	from      Origin
	agreement *agreement // nil without one
}

func (s attempt) nonceContext() string {
	context := s.from.IP.String() + " " + s.PublicID
	if s.agreement != nil {
		context += " " + s.agreement.offer
	}
	return context
}

func (r *Function) challenge(s attempt, stale bool) *callsetup.Response {
	c := digest.Challenge{Realm: r.cfg.Domain, Algorithm: "MD5", QOP: []string{"auth"}, Stale: stale}
	var head []byte
	if s.SIM != nil {
		var rand [16]byte
		if _, err := io.ReadFull(r.cfg.Rand, rand[:]); err != nil {
			return r.failure(500, 0, "the server cannot make random numbers")
		}
		s.sequence += sequenceStep
		vector, _ := s.SIM.Challenge(rand, s.sequence, 0)
		c.Algorithm, head = authinfo.AKA, slices.Concat(rand[:], vector.AUTN[:])
	}
	nonce := r.stamp(head, s.nonceContext())
	c.Nonce = base64.StdEncoding.EncodeToString(nonce)
	res := &callsetup.Response{Status: 401, Header: callsetup.Header{{Name: "WWW-Authenticate", Value: c.String()}}}
	set := s.agreement.associations(s.subscriber, nonce)
	if set != nil {
		r.emit(*set)
	}
	if s.agreement != nil {
		s.agreement.announce(res, nonce)
	}
	return res
}

// authenticate returns no response if the request proves to be the subscriber's, and then the
// IPsec associations that it has agreed on, if any.
func (r *Function) authenticate(s attempt, h callsetup.Header) (*SetAssociations, *callsetup.Response) {
	source := s.from.IP
	given, auts := r.credentials(h)
	if given == nil || given.Nonce == "" {
		return nil, r.challenge(s, false)
	}
	size := nonceTail
	if s.SIM != nil {
		size += 32
	}
	nonce, err := base64.StdEncoding.Strict().DecodeString(given.Nonce)
	if err != nil || len(nonce) != size || !hmac.Equal(nonce[size-16:], r.mac(nonce[:size-16], s.nonceContext())) {
		return nil, r.challenge(s, true)
	}
	serial := int64(binary.BigEndian.Uint64(nonce[size-nonceTail:]))
	if r.now.Sub(time.Unix(0, serial)) > nonceLifetime {
		return nil, r.challenge(s, true)
	}
	if wait := r.strikes.Wait(r.now, s.PublicID, source); wait > 0 {
		return nil, r.retryAfter(wait, "too many wrong answers to challenges")
	}
	hash := s.DigestHash
	if s.SIM != nil {
		rand := [16]byte(nonce)
		if sequence, err := s.SIM.Resynchronize(rand, auts); err == nil { // the SIM's sequence number is ahead (RFC 3310 3.4)
			s.sequence = max(s.sequence, sequence)
			return nil, r.challenge(s, false)
		}
		_, expected := s.SIM.Challenge(rand, 0, 0)
		hash = DigestHash(s.PrivateID, r.cfg.Domain, string(expected.RES))
	}
	if given.Username != s.PrivateID || !answers(given, hash) {
		r.strikes.Fail(r.now, s.PublicID, source)
		return nil, r.failure(403, 0, "the private identity or the answer to the challenge is wrong")
	}
	if s.agreement != nil && !s.agreement.verified(h, s.from, nonce) {
		return nil, r.disagree(s.agreement, nonce, "Security-Verify, Security-Client or the port is not as agreed")
	}
	if given.QOP == "" { // the count is then not signed
		given.Nc = 1
	}
	if !s.spend(serial, given.Nc) {
		return nil, r.challenge(s, true)
	}
	return s.agreement.associations(s.subscriber, nonce), nil
}

func (r *Function) retryAfter(wait time.Duration, cause string) *callsetup.Response {
	res := r.failure(503, 0, cause)
	res.Header.Add("Retry-After", authinfo.Seconds(wait+time.Second-1))
	return res
}

// credentials returns those for our realm, with their AUTS if they have one.
func (r *Function) credentials(h callsetup.Header) (_ *digest.Credentials, auts []byte) {
	for _, f := range h {
		p, ok := authinfo.DigestParams(f.Value)
		if !ok || !strings.EqualFold(f.Name, "Authorization") || p.Get("realm") != r.cfg.Domain {
			continue
		}
		count, _ := strconv.ParseInt(p.Get("nc"), 16, 32) // a bad one fails the answer
		given := &digest.Credentials{
			Username: p.Get("username"), Realm: p.Get("realm"), Nonce: p.Get("nonce"), URI: p.Get("uri"),
			Response: p.Get("response"), Cnonce: p.Get("cnonce"), QOP: p.Get("qop"), Nc: int(count),
		}
		auts, _ = base64.StdEncoding.DecodeString(p.Get("auts")) // a bad one fails its MAC
		return given, auts
	}
	return nil, nil
}

// answers does not compare the URI with the request's, which a proxy may have changed.
func answers(given *digest.Credentials, hash string) bool {
	c := &digest.Challenge{Realm: given.Realm, Nonce: given.Nonce}
	if given.QOP != "" {
		c.QOP = []string{"auth"}
		if given.Cnonce == "" || given.Nc < 1 {
			return false
		}
	}
	want, err := digest.Digest(c, digest.Options{
		Method: string(callsetup.MethodRegister), URI: given.URI, A1: hash, Cnonce: given.Cnonce, Count: given.Nc,
	})
	return err == nil && hmac.Equal([]byte(want.Response), []byte(strings.ToLower(given.Response)))
}

// spend reports whether the nonce has not been used with that count or a higher one.
func (s *subscriber) spend(serial int64, count int) bool {
	i, found := slices.BinarySearchFunc(s.used, serial, func(u usedNonce, serial int64) int { return cmp.Compare(u.serial, serial) })
	switch {
	case serial <= s.floor, found && count <= s.used[i].count:
		return false
	case found:
		s.used[i].count = count
	default:
		s.used = slices.Insert(s.used, i, usedNonce{serial, count})
		if len(s.used) > maxUsedNonces {
			s.floor = s.used[0].serial
			s.used = slices.Delete(s.used, 0, 1)
		}
	}
	return true
}
