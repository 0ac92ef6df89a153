package kms

import (
	"crypto/aes"
	"crypto/cipher"
	"fmt"
	"slices"

	josecipher "github.com/go-jose/go-jose/v4/cipher"

	"github.com/go-mcptt/mcptt/internal/xmlsig"
	"github.com/go-mcptt/mcptt/mikey"
)

const (
	keyWrapAES256 = xencNamespace + "kw-aes256"
	wrapBlockSize = 8
	// scalarSize is that of the keys that fill whole blocks, so may come unpadded.
	scalarSize = 32
)

// A keyKind says whether a key travels with an ID of its own.
type keyKind bool

const (
	userKey  keyKind = false
	namedKey keyKind = true
)

// withKeys returns a copy of r with every key passed through change.
func (r *Response) withKeys(change func(KeyContent, keyKind) (KeyContent, error)) (_ *Response, err error) {
	one := func(c *KeyContent, kind keyKind) {
		if err == nil {
			*c, err = change(*c, kind)
		}
	}
	all := func(lists ...*[]KeyContent) {
		for _, list := range lists {
			*list = slices.Clone(*list)
			for i := range *list {
				one(&(*list)[i], namedKey)
			}
		}
	}
	out := *r
	if r.Init != nil {
		out.Init = new(*r.Init)
		all(&out.Init.NewTransportKeys, &out.Init.NewIntegrityKeys)
	}
	if r.KeyProv != nil {
		out.KeyProv = new(*r.KeyProv)
		all(&out.KeyProv.NewTransportKeys, &out.KeyProv.NewIntegrityKeys)
		out.KeyProv.KeySets = slices.Clone(r.KeyProv.KeySets)
		for i := range out.KeyProv.KeySets {
			s := &out.KeyProv.KeySets[i]
			one(&s.DecryptKey, userKey)
			one(&s.SigningKey, userKey)
			one(&s.Token, userKey)
		}
	}
	if err != nil {
		return nil, err
	}
	return &out, nil
}

func (s *Security) wrappingCipher(user string) (cipher.Block, error) {
	key, _ := s.Transport.XMLKeys(user)
	return aes.NewCipher(key)
}

// wrap applies RFC 3394 after 1 to 8 octets of padding: zeros, with their count last.
func (s *Security) wrap(user string, c KeyContent, kind keyKind) (KeyContent, error) {
	if c.Wrapped != nil {
		return c, nil
	}
	// Padded, a shorter key could not be told from 32 octets with no padding.
	if len(c.Plain) < scalarSize && len(c.Plain) != scalarSize/2 {
		return c, fmt.Errorf("kms: a key of %d octets cannot be wrapped: want 16, or at least 32", len(c.Plain))
	}
	block, err := s.wrappingCipher(user)
	if err != nil {
		return c, err
	}
	padding := make([]byte, wrapBlockSize-len(c.Plain)%wrapBlockSize)
	padding[len(padding)-1] = byte(len(padding))
	w := &WrappedKey{Algorithm: keyWrapAES256, KeyName: xmlsig.KeyName(uint32(s.Transport.ID))}
	if w.Ciphertext, err = josecipher.KeyWrap(block, slices.Concat(c.Plain, padding)); err != nil {
		return c, fmt.Errorf("kms: wrapping a key: %w", err)
	}
	if kind == namedKey {
		w.CarriedName = xmlsig.KeyName(uint32(c.ID))
	}
	return KeyContent{Wrapped: w}, nil
}

func (s *Security) unwrap(user string, c KeyContent, kind keyKind) (KeyContent, error) {
	w := c.Wrapped
	fail := func(format string, args ...any) (KeyContent, error) {
		return c, fmt.Errorf("%w: %s", ErrSecurity, fmt.Sprintf(format, args...))
	}
	switch {
	case w == nil && kind == userKey:
		return c, nil
	case w == nil:
		return fail("a new transport or integrity key is not wrapped")
	case w.Algorithm != keyWrapAES256:
		return fail("a key is wrapped with %.80q, not with AES-256 key wrap", w.Algorithm)
	case w.KeyName != xmlsig.KeyName(uint32(s.Transport.ID)):
		return fail("a key is wrapped under %.40q, not under transport key %v", w.KeyName, s.Transport.ID)
	case len(w.Ciphertext) < 3*wrapBlockSize:
		return fail("a wrapped key of %d octets is too short", len(w.Ciphertext))
	}
	block, err := s.wrappingCipher(user)
	if err != nil {
		return c, err
	}
	plain, err := josecipher.KeyUnwrap(block, w.Ciphertext)
	if err != nil {
		return fail("a key does not unwrap")
	}
	if len(plain) != scalarSize {
		padding := int(plain[len(plain)-1])
		if padding < 1 || padding > wrapBlockSize {
			return fail("a wrapped key has bad padding")
		}
		plain = plain[:len(plain)-padding]
	}
	out := KeyContent{Plain: plain}
	if kind == namedKey {
		id, err := xmlsig.ParseKeyName(w.CarriedName)
		if err != nil {
			return fail("a new key's ID: %v", err)
		}
		out.ID = mikey.KeyID(id)
	}
	return out, nil
}
