package load

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"

	"github.com/go-mcptt/mcptt/server"
)

// childVariable makes a process of this program a child. See [ServeIfChild].
const childVariable = "MCPTT_LOAD_CHILD"

// An order is one line of a child's standard input. With no field set it asks only for
// the usage. Only ports are named: every address is on loopback.
type order struct {
	Start      *startOrder
	Enrol      *Plan      // add the users and groups
	Tokens     *Plan      // of a server that has had them from the start
	Survey     *Plan      // say how the links and the affiliations stand
	Processors int        // use so many from now on
	Echo       bool       // open a bare UDP echo
	FanOut     [][]uint16 // open a bare forwarding loop for each list of listeners
	Weigh      bool       // collect garbage first, so that Held counts
	Crew       *crewOrder // register the first group's users
	Raise      bool       // have them time emergency calls
}

type startOrder struct {
	Plain, SharedPorts  bool
	DefaultRates        bool
	Encryption, Signing []byte // the KMS's secrets
	Profile             string // the start of the profiles' paths

	// The rest is for one of several servers.
	Layout  layout
	Number  int
	Plan    *Plan
	Link    *linkOrder
	Cluster *clusterOrder
}

type standing struct {
	LinksUp     int
	WholeGroups int // of those that have calls, the ones to which every member is affiliated here
}

// An answer is one line of a child's standard output.
type answer struct {
	Error    string
	Ports    []uint16
	Tokens   []string
	Usage    usage
	Standing standing

	Emergencies Latency
	Requests    Requests // the crew's, since its last answer
}

// usage is what a child has used so far.
type usage struct {
	CPU         time.Duration
	Held        int64 // heap and stacks, in bytes
	Peak        int64 // resident, in bytes
	Allocations uint64
	Stats       server.Stats
}

// A process is a child, as its parent sees it.
type process struct {
	cmd     *exec.Cmd
	cancel  context.CancelFunc
	input   io.Closer
	orders  *json.Encoder
	answers *json.Decoder
}

func startProcess(ctx context.Context) (*process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	cmd := exec.CommandContext(ctx, self)
	cmd.Env, cmd.Stderr = append(os.Environ(), childVariable+"=1"), os.Stderr
	input, inErr := cmd.StdinPipe()
	output, outErr := cmd.StdoutPipe()
	if err = cmp.Or(inErr, outErr); err == nil {
		err = cmd.Start()
	}
	if err != nil {
		cancel()
		return nil, fmt.Errorf("starting a child process: %w", err)
	}
	return &process{cmd, cancel, input, json.NewEncoder(input), json.NewDecoder(output)}, nil
}

// orderTimeout only bounds a child that hangs.
const orderTimeout = 5 * time.Minute

func (p *process) ask(o order) (a answer, err error) {
	defer time.AfterFunc(orderTimeout, p.cancel).Stop()
	if err = p.orders.Encode(o); err == nil {
		err = p.answers.Decode(&a)
	}
	if err != nil {
		return a, fmt.Errorf("the child process does not answer: %w", err)
	} else if a.Error != "" {
		return a, errors.New(a.Error)
	}
	return a, nil
}

// A cost is what a child and the clock have spent on something.
type cost struct {
	wall, cpu   time.Duration
	allocations uint64
}

// spend adds what the child uses while work runs to c.
func (p *process) spend(c *cost, work func() error) error {
	before, err := p.ask(order{})
	if err != nil {
		return err
	}
	start := time.Now()
	if err := work(); err != nil {
		return err
	}
	c.wall += time.Since(start)
	after, err := p.ask(order{})
	c.cpu += after.Usage.CPU - before.Usage.CPU
	c.allocations += after.Usage.Allocations - before.Usage.Allocations
	return err
}

// stop gives the child time to finish its profile.
func (p *process) stop() {
	defer p.cancel()
	defer time.AfterFunc(patience, p.cancel).Stop()
	p.input.Close()
	_ = p.cmd.Wait() // a failure has shown in ask
}
