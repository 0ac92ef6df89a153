package load

import (
	"fmt"
	"io"
	"strings"
)

// A Report is the outcome of a run. Its JSON is described in docs/command.md.
type Report struct {
	Users     int     `json:"users"`
	Groups    int     `json:"groups"`
	Calls     int     `json:"calls"`
	CallSize  int     `json:"call_size"`
	Seconds   float64 `json:"seconds"`
	Protected bool    `json:"protected"`
	Cores     int     `json:"cores"`

	Requests   Requests   `json:"requests"`
	Speech     Speech     `json:"speech_packets"`
	Latency    Latencies  `json:"latency_ms"`
	CPU        CPU        `json:"cpu"`
	Memory     Memory     `json:"memory_bytes"`
	Forwarding Forwarding `json:"forwarding"`
	Growth     []Growth   `json:"growth,omitzero"`
	Overload   *Overload  `json:"overload,omitzero"`
	Partners   *Partners  `json:"partners,omitzero"`
	Clusters   []Cluster  `json:"nodes,omitzero"`
	SetUp      *Cores     `json:"setup_by_cores,omitzero"`
}

// Cores is how quickly the server sets calls up and releases them, by the processors that it may use.
type Cores struct {
	One       SetUpRate `json:"one"`
	Two       SetUpRate `json:"two"`
	Generator float64   `json:"generator_share"` // its CPU time over the server's
}

// A SetUpRate is what the server manages, and how many cores that keeps busy.
type SetUpRate struct {
	LegsPerSecond float64 `json:"legs_per_second"`
	Busy          float64 `json:"server_cores"`
}

// Partners is how calls fare that have members on two systems.
type Partners struct {
	One       Latency `json:"floor_grant_one_server_ms"`
	Two       Latency `json:"floor_grant_two_servers_ms"`
	CallSetUp Latency `json:"call_setup_ms"`
	Speech    Speech  `json:"speech_packets"`
}

// A Cluster is what the plan costs all the nodes of one together, in CPU time, and their etcd.
type Cluster struct {
	Nodes       int     `json:"nodes"`
	PerUser     float64 `json:"ms_per_user"`
	PerLeg      float64 `json:"ms_per_leg"`
	PerListener float64 `json:"ms_per_listener_second"`
	Writes      Writes  `json:"etcd_writes"`
	Speech      Speech  `json:"speech_packets"`
}

// Writes are etcd's transactions in each stage.
type Writes struct {
	Register  int64 `json:"register"`
	KeepAlive int64 `json:"keep_alive"` // one from each user
	CallSetUp int64 `json:"call_setup"`
	Talk      int64 `json:"talk"`
}

// Requests counts SIP requests, floor requests and releases, and echoes. One that is
// refused counts as lost.
type Requests struct {
	Sent   int      `json:"sent"`
	Lost   int      `json:"lost"`
	Causes []string `json:"causes,omitzero"` // of the first few
}

// Speech counts a packet once for each listener.
type Speech struct {
	Due   int64 `json:"due"`
	Heard int64 `json:"heard"`
}

// Latencies are as the users saw them.
type Latencies struct {
	Register     Latency `json:"register"`
	CallSetUp    Latency `json:"call_setup"`
	KeepAlive    Latency `json:"keep_alive"`
	FloorGrant   Latency `json:"floor_grant"`
	FloorRelease Latency `json:"floor_release"`
	Echo         Latency `json:"echo"`
}

// A Latency is in milliseconds.
type Latency struct {
	Count int     `json:"count"`
	P50   float64 `json:"p50"`
	P90   float64 `json:"p90"`
	P99   float64 `json:"p99"`
	Max   float64 `json:"max"`
}

// CPU is the cores in use during the talk, and the server's time for what came before.
type CPU struct {
	Server    float64 `json:"server_cores"`
	Generator float64 `json:"generator_cores"`
	PerUser   float64 `json:"ms_per_user"`
	PerLeg    float64 `json:"ms_per_leg"`
}

// Memory is the server's live heap and stacks, and its largest resident size.
type Memory struct {
	PerUser float64 `json:"per_user"`
	PerLeg  float64 `json:"per_leg"`
	Peak    int64   `json:"peak_resident"`
}

// Forwarding sets the server beside a bare loop.
type Forwarding struct {
	Server Rate `json:"server"`
	Bare   Rate `json:"bare"`
}

// A Rate is of packets that reached a listener.
type Rate struct {
	PerSecond    float64 `json:"per_second"`
	PerCPUSecond float64 `json:"per_cpu_second"`
	Allocations  float64 `json:"allocations_per_packet"`
}

// Growth is what a group of one size costs.
type Growth struct {
	Members     int     `json:"members"`
	SetUpTime   float64 `json:"setup_ms"`
	SetUp       float64 `json:"setup_cpu_us_per_member"`
	FloorChange float64 `json:"floor_change_cpu_us_per_member"`
}

// Overload is how emergency calls fare, in milliseconds to the last member, beside other load.
type Overload struct {
	Idle     Latency `json:"idle_ms"`
	Ordinary Latency `json:"under_ordinary_calls_ms"`
	Flood    Latency `json:"under_flood_ms"`
	// Capacity and Offered are ordinary calls a second. Each one offered is counted below.
	Capacity float64 `json:"capacity"`
	Offered  float64 `json:"offered"`
	Answered int64   `json:"answered"`
	Busy     int64   `json:"refused_with_503"`
	Failed   int64   `json:"failed"`
	// FloodRate is the stranger's requests a second.
	FloodRate   float64 `json:"flood_rate"`
	RateLimited uint64  `json:"flood_rate_limited"`
}

// String lays the report out for a terminal.
func (r *Report) String() string {
	var b strings.Builder
	line := func(format string, values ...any) { fmt.Fprintf(&b, format+"\n", values...) }
	protection := map[bool]string{true: "protected", false: "in the clear"}[r.Protected]
	line(
		"users %d, groups %d, calls %d of %d members, %g s, %s, cores %d",
		r.Users,
		r.Groups,
		r.Calls,
		r.CallSize,
		r.Seconds,
		protection,
		r.Cores,
	)
	line("\nRequests  %d sent, %d lost", r.Requests.Sent, r.Requests.Lost)
	line("Speech    %d packets due, %d lost", r.Speech.Due, r.Speech.Due-r.Speech.Heard)
	line(
		"CPU       server %.2f and generator %.2f cores; server %.2f ms to register a user, %.2f ms to set up a leg",
		r.CPU.Server,
		r.CPU.Generator,
		r.CPU.PerUser,
		r.CPU.PerLeg,
	)
	line(
		"Memory    server %.1f kB a user, %.1f kB a leg, %.0f MB resident at most",
		r.Memory.PerUser/1e3,
		r.Memory.PerLeg/1e3,
		float64(r.Memory.Peak)/1e6,
	)

	line("\n%-28s %7s %9s %9s %9s %9s", "Latency in ms", "count", "p50", "p90", "p99", "max")
	latency := func(name string, l Latency) {
		if l.Count > 0 {
			line("%-28s %7d %9.3f %9.3f %9.3f %9.3f", name, l.Count, l.P50, l.P90, l.P99, l.Max)
		}
	}
	grant, echo := r.Latency.FloorGrant, r.Latency.Echo
	latency("REGISTER", r.Latency.Register)
	latency("Call set-up, to the last leg", r.Latency.CallSetUp)
	latency("Keep-alive PUBLISH", r.Latency.KeepAlive)
	latency("Floor Release to Idle", r.Latency.FloorRelease)
	latency("Floor Request to Granted", grant)
	latency("Bare UDP echo", echo)
	line("%-36s %9.2f %9.2f %9.2f", "Granted / echo", per(grant.P50, echo.P50), per(grant.P90, echo.P90), per(grant.P99, echo.P99))

	server, bare := r.Forwarding.Server, r.Forwarding.Bare
	line("\n%-28s %12s %14s %20s", "RTP packets forwarded", "a second", "a CPU second", "allocations a packet")
	line("%-28s %12.0f %14.0f %20.4f", "Server", server.PerSecond, server.PerCPUSecond, server.Allocations)
	line("%-28s %12.0f %14.0f %20.4f", "Bare UDP fan-out", bare.PerSecond, bare.PerCPUSecond, bare.Allocations)
	line("%-28s %12.2f %14.2f", "Server / bare", per(server.PerSecond, bare.PerSecond), per(server.PerCPUSecond, bare.PerCPUSecond))

	if len(r.Growth) > 0 {
		line("\n%-28s %12s %14s %20s", "Server CPU a member, in µs", "set-up", "floor change", "whole set-up in ms")
		for _, g := range r.Growth {
			line("%-28s %12.1f %14.1f %20.0f", fmt.Sprint("Group of ", g.Members), g.SetUp, g.FloorChange, g.SetUpTime)
		}
		small, large := r.Growth[0], r.Growth[len(r.Growth)-1]
		line("%-28s %12.2f %14.2f", "Large / small", per(large.SetUp, small.SetUp), per(large.FloorChange, small.FloorChange))
	}
	if o := r.Overload; o != nil {
		line("\n%-28s %7s %9s %9s %9s %9s", "Emergency set-up in ms", "count", "p50", "p90", "p99", "max")
		latency("Idle", o.Idle)
		beside := func(name string, l Latency) {
			latency(name, l)
			line(
				"%-36s %9.2f %9.2f %9.2f %9.2f",
				"  / idle p50",
				per(l.P50, o.Idle.P50),
				per(l.P90, o.Idle.P50),
				per(l.P99, o.Idle.P50),
				per(l.Max, o.Idle.P50),
			)
		}
		beside("Under ordinary calls", o.Ordinary)
		beside("Under a stranger's flood", o.Flood)
		line(
			"Ordinary  capacity %.0f calls a second, offered %.0f: %d answered, %d got 503, %d failed",
			o.Capacity,
			o.Offered,
			o.Answered,
			o.Busy,
			o.Failed,
		)
		line("Flood     %.0f requests a second; %d were past the rate", o.FloodRate, o.RateLimited)
	}
	if p := r.Partners; p != nil {
		line("\n%-28s %7s %9s %9s %9s %9s", "Across two systems, in ms", "count", "p50", "p90", "p99", "max")
		latency("Call set-up, to the last leg", p.CallSetUp)
		latency("Granted through one server", p.One)
		latency("Granted through two", p.Two)
		line("%-36s %9.2f %9.2f %9.2f", "Two / one", per(p.Two.P50, p.One.P50), per(p.Two.P90, p.One.P90), per(p.Two.P99, p.One.P99))
		line("Speech    %d packets due, %d lost", p.Speech.Due, p.Speech.Due-p.Speech.Heard)
	}
	if c := r.SetUp; c != nil {
		line("\n%-28s %12s %14s", "Legs set up and released", "a second", "cores busy")
		line("%-28s %12.0f %14.2f", "With one processor", c.One.LegsPerSecond, c.One.Busy)
		line("%-28s %12.0f %14.2f", "With two", c.Two.LegsPerSecond, c.Two.Busy)
		line("%-28s %12.2f", "Two / one", per(c.Two.LegsPerSecond, c.One.LegsPerSecond))
		line("%-28s %12.2f", "Generator's CPU / server's", c.Generator)
	}
	writeClusters(&b, r.Clusters)
	return b.String()
}

func writeClusters(w io.Writer, all []Cluster) {
	if len(all) == 0 {
		return
	}
	fmt.Fprintf(w, "\n%-8s %-38s %-38s %s\n", "", "CPU of all nodes in ms, for each", "etcd's writes", "Speech")
	fmt.Fprintf(w, "%-8s %12s %7s %17s %9s %12s %7s %7s %6s\n",
		"Nodes", "registration", "leg", "listener's second", "register", "keep-alives", "set-up", "talk", "lost")
	for _, c := range all {
		fmt.Fprintf(w, "%-8d %12.2f %7.2f %17.3f %9d %12d %7d %7d %6d\n", c.Nodes, c.PerUser, c.PerLeg, c.PerListener,
			c.Writes.Register, c.Writes.KeepAlive, c.Writes.CallSetUp, c.Writes.Talk, c.Speech.Due-c.Speech.Heard)
	}
	if len(all) > 1 {
		small, large := all[len(all)-2], all[len(all)-1]
		fmt.Fprintf(w, "%-8s %12.2f %7.2f %17.2f\n", fmt.Sprint(large.Nodes, " / ", small.Nodes),
			per(large.PerUser, small.PerUser), per(large.PerLeg, small.PerLeg), per(large.PerListener, small.PerListener))
	}
}
