package curve

import (
	"encoding/hex"
	"sync"

	"github.com/go-mcptt/mcptt/mikey/internal/field"
)

// The generator P and g = <P,P> (RFC 6509 appendix A).
const (
	generatorX = "" +
		"53fc09ee332c29ad0a7990053ed9b52a2b1a2fd60aec69c698b2f204b6ff7cbf" +
		"b5edb6c0f6ce2308ab10db9030b09e1043d5f22cdb9dfa55718bd9e7406ce890" +
		"9760af765dd5bccb337c86548b72f2e1a702c3397a60de74a7c1514dba66910d" +
		"d5cfb4cc80728d87ee9163a5b63f73ec80ec46c4967e0979880dc8abeae63895"
	generatorY = "" +
		"0a8249063f6009f1f9f1f0533634a135d3e82016029906963d778d821e141178" +
		"f5ea69f4654ec2b9e7f7f5e5f0de55f66b598ccf9a140b2e416cff0ca9e032b9" +
		"70dae117ad547c6ccad696b5b7652fe0ac6f1e80164aa989492d979fc5a4d5f2" +
		"13515ad7e9cb99a980bdad5ad5bb4636adb9b5706a67dcde75573fd71bef16d7"
	pairedGenerator = "" +
		"66fc2a432b6ea392148f15867d623068c6a87bd1fb94c41e27fabe658e015a87" +
		"371e94744c96feda449ae9563f8bc446cbfda85d5d00ef577072da8f541721be" +
		"ee0faed1828eab90b99dfb0138c7843355df0460b4a9fd74b4f1a32bcafa1ffa" +
		"d682c033a7942bcce3720f20b9b7b0403c8cae87b7a0042acde0fab36461ea46"
)

// The factors that carry points between the three forms of the curve.
const (
	// scaleX is the square root of -3 that is itself a square.
	scaleX = "" +
		"6ec2065e3b96c6c3fa90e5a4a5b625f1cec40e7f736f516e33e23042d0b9f81d" +
		"ac1140b6ebe07da54dbb23de919eb5d4b9d589b0b2a0120a6f530c25466a22a8" +
		"d62e1d53e4958b3e07c2581f698b6f23435f3b69a1602e31991c277dd463a215" +
		"3c83f9b4d34a34f5c394033673619d3f4d5228f190710176ab0564f63cb03931"
	// scaleY is a square root of scaleX cubed.
	scaleY = "" +
		"5b3e3a1724bc8fcd52947abf3588a2656e331bb98c2843a2a2a6633dbae65fce" +
		"94e42799309d46052761fd9744238b67d4611505a1c62ed43c7f9173beca5ad5" +
		"2630d26e4fe76ef57aabdec62937c5de652cc2afa5d7bcc9efc2669203b72d17" +
		"de867fe8f482f528a075dad67c3c8eaf3678b5080e3ebe3cb3eb02030ce4fb01"
	// scaleEdwards is a square root of -2.
	scaleEdwards = "" +
		"474ad00e10cd673d5a44d040ff7c11b983756da3d3da2131deac6b18571d5474" +
		"29e5d7aa9a2305c5b651fb131db9ac03cd8ff85ac984707d95b2fcca68f6b5b3" +
		"8522186589b9e46d516389e7fa70e41dbb5610c2199c019328607b05169c58ae" +
		"d90886b8abc5712785b75e46ebae5fea7d6342aecbd49d469797700f0fd7cde2"
)

type scaleFactors struct{ x, y, xInverse, yInverse, edwards field.Element }

var scales = sync.OnceValue(func() *scaleFactors {
	s := &scaleFactors{x: constant(scaleX), y: constant(scaleY), edwards: constant(scaleEdwards)}
	s.xInverse.Invert(&s.x)
	s.yInverse.Invert(&s.y)
	return s
})

func constant(digits string) (e field.Element) {
	b, _ := hex.DecodeString(digits) // the constants above are well formed
	e.SetBytes((*[field.Size]byte)(b))
	return e
}
