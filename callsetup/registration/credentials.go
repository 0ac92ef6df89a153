package registration

import (
	"bytes"
	"cmp"
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/icholy/digest"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
)

// ErrCredentials is the error for a challenge that cannot or should not be answered.
var ErrCredentials = errors.New("registration: no answer to the challenge")

// Credentials prove a SIP identity: by a password (RFC 3261 22.4) or a SIM (RFC 3310).
type Credentials struct {
	PrivateID string // the digest user name
	Password  string
	SIM       aka.SIM

	_ [0]func()
}

// Format prints only the PrivateID.
func (c Credentials) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "{%s [secret]}", c.PrivateID) }

// Answer returns the header with which to send a request again after its 401 or 407. It
// gives up on a request whose answer was refused, unless as stale or to resynchronise.
func (c Credentials) Answer(rand io.Reader, req *callsetup.Request, res *callsetup.Response) (callsetup.Field, error) {
	question, answer := "WWW-Authenticate", "Authorization"
	if res.Status == 407 {
		question, answer = "Proxy-Authenticate", "Proxy-Authorization"
	}
	previous, _ := authinfo.DigestParams(req.Header.Get(answer)) // nil if there is none
	answered := previous.Get("response") != "" && previous.Get("auts") == ""
	err := errors.New("it is no digest challenge")
	for _, f := range res.Header {
		challenge, ok := readChallenge(f.Value)
		if !ok || !strings.EqualFold(f.Name, question) {
			continue
		}
		if answered && !challenge.Stale {
			err = errors.New("the credentials were refused")
			continue
		}
		var value string
		value, err = c.respond(rand, req, challenge)
		if err == nil {
			return callsetup.Field{Name: answer, Value: value}, nil
		}
	}
	return callsetup.Field{}, fmt.Errorf("%w: %w", ErrCredentials, err)
}

func readChallenge(value string) (*digest.Challenge, bool) {
	p, ok := authinfo.DigestParams(value)
	return &digest.Challenge{
		Realm: p.Get("realm"), Nonce: p.Get("nonce"), Opaque: p.Get("opaque"), Algorithm: p.Get("algorithm"),
		Stale: strings.EqualFold(p.Get("stale"), "true"), Userhash: strings.EqualFold(p.Get("userhash"), "true"),
		QOP: strings.Fields(strings.ReplaceAll(strings.ToLower(p.Get("qop")), ",", " ")),
	}, ok && p.Get("nonce") != ""
}

// sessionHash returns H(A1) for an algorithm whose name ends in -sess (RFC 2617 3.2.2.2, RFC 8760).
func sessionHash(algorithm string, challenge *digest.Challenge, o digest.Options) string {
	hash := func(text string) string {
		switch algorithm {
		case "SHA-256":
			return fmt.Sprintf("%x", sha256.Sum256([]byte(text)))
		case "SHA-512-256":
			return fmt.Sprintf("%x", sha512.Sum512_256([]byte(text)))
		}
		return fmt.Sprintf("%x", md5.Sum([]byte(text)))
	}
	return hash(hash(o.Username+":"+challenge.Realm+":"+o.Password) + ":" + challenge.Nonce + ":" + o.Cnonce)
}

func (c Credentials) respond(rand io.Reader, req *callsetup.Request, challenge *digest.Challenge) (string, error) {
	var cnonce [8]byte
	if _, err := io.ReadFull(rand, cnonce[:]); err != nil {
		return "", err
	}
	options := digest.Options{
		Method: string(req.Method), URI: req.URI, Username: c.PrivateID,
		Password: c.Password, Count: 1, Cnonce: hex.EncodeToString(cnonce[:]),
		GetBody: func() (io.ReadCloser, error) { // for qop=auth-int
			whole, err := req.Body.Join()
			return io.NopCloser(bytes.NewReader(whole.Data)), err
		},
	}
	algorithm, auts := challenge.Algorithm, ""
	switch isAKA := strings.EqualFold(algorithm, authinfo.AKA); {
	case isAKA && c.SIM != nil:
		nonce, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(challenge.Nonce, "="))
		if err != nil || len(nonce) < 32 {
			return "", errors.New("its nonce does not hold RAND and AUTN")
		}
		answer, err := c.SIM.Authenticate(aka.Challenge{RAND: [16]byte(nonce), AUTN: [16]byte(nonce[16:])})
		if err != nil {
			return "", err
		}
		challenge.Algorithm, options.Password = "MD5", string(answer.RES)
		if answer.AUTS != nil { // the SIM asks to resynchronise, with an empty password (RFC 3310 3.4)
			options.Password, auts = "", `, auts="`+base64.StdEncoding.EncodeToString(answer.AUTS)+`"`
		}
	case isAKA:
		return "", errors.New("it asks for a SIM")
	case c.Password == "":
		return "", fmt.Errorf("it asks for a SIP password, by %.20s", cmp.Or(algorithm, "MD5"))
	}
	if base, ok := strings.CutSuffix(strings.ToUpper(algorithm), "-SESS"); ok && len(challenge.QOP) > 0 { // without, no cnonce is sent
		challenge.Algorithm, options.A1 = base, sessionHash(base, challenge, options)
	}
	credentials, err := digest.Digest(challenge, options)
	if err != nil {
		return "", err
	}
	credentials.Algorithm = algorithm
	return credentials.String() + auts, nil
}
