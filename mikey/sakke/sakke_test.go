package sakke

import (
	"bytes"
	"encoding/hex"
	"slices"
	"testing"

	"github.com/go-mcptt/mcptt/mikey/internal/curve"
	"github.com/go-mcptt/mcptt/mikey/internal/lazy"
)

func unhex(s string) []byte { return must(hex.DecodeString(s)) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func same(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Errorf("%s = %x, want %x", what, got, want)
	}
}

func rfcData() []byte { return slices.Concat(rfcPoint, rfcHint) }

func rfcReceiver() *ReceiverKey {
	return must(NewReceiverKey(must(NewPublicKey(rfcPublic)), rfcID, rfcRSK))
}

func TestRFC6508KMS(t *testing.T) {
	master := must(NewMasterKey(rfcMaster))
	same(t, "Z", master.PublicKey().Bytes(), rfcPublic)
	same(t, "RSK", must(master.Issue(rfcID)).Bytes(), rfcRSK)
	same(t, "stored z", master.Bytes(), append(make([]byte, 128-len(rfcMaster)), rfcMaster...))
}

func TestRFC6508Sender(t *testing.T) {
	r := ephemeral(rfcSSV, rfcID)
	same(t, "r", r.AppendBytes(nil), rfcEphemeral)
	same(t, "g^r", new(curve.Target).SetPowerOfG(r).AppendBytes(nil), rfcPower)
	same(t, "R and H", must(must(NewPublicKey(rfcPublic)).Encapsulate(rfcID, rfcSSV)), rfcData())
}

func TestRFC6508Receiver(t *testing.T) {
	key := rfcReceiver()
	for range lazy.FreeUses + 2 { // without the key's table, then with it
		same(t, "SSV", must(key.Decapsulate(rfcData())), rfcSSV)
	}
	same(t, "w", key.pair(nil, must(curve.Parse(rfcPoint))).AppendBytes(nil), rfcPower)
}
